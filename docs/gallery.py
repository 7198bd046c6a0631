"""Draw the README's chart: `python docs/gallery.py`."""

from pathlib import Path

import hedgesim

if __name__ == "__main__":
    figure = hedgesim.report(hedgesim.run("peak-2000")).figure("surplus")
    gallery = Path(__file__).parents[1] / "reports" / "gallery"
    gallery.mkdir(parents=True, exist_ok=True)
    figure.savefig(gallery / "peak-2000.png", dpi=110)
