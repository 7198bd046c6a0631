"""Draw the README's chart: `python docs/gallery.py`."""

from pathlib import Path

import hedgesim

if __name__ == "__main__":
    figure = hedgesim.report(hedgesim.run("glwb-2008")).figure("surplus")
    gallery = Path(__file__).parents[1] / "reports" / "gallery"
    gallery.mkdir(parents=True, exist_ok=True)
    figure.savefig(gallery / "glwb-2008.png", dpi=110)
