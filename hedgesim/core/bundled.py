"""The scenarios, strategies and tables that ship with the package."""

from pathlib import Path

FOLDERS = ("scenarios", "strategies", "market_data")


def folder(name: str) -> Path:
    """Return a bundled folder: inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled" / name
    return installed if installed.is_dir() else package.parent / name


def scenarios() -> dict[str, Path]:
    """Return the bundled scenario files by name."""
    return {path.stem: path for path in sorted(folder("scenarios").glob("*.toml"))}
