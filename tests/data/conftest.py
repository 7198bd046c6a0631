import textwrap

import pytest

from hedgesim.core import notes


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file whose name tells nothing."""

    def write(content, name="file.dat", encoding="utf-8"):
        if isinstance(content, str):
            content = textwrap.dedent(content).removeprefix("\n").encode(encoding)
        path = tmp_path / name
        path.write_bytes(content)
        return path

    return write


class Heard:
    def __init__(self, noted):
        self._noted = noted

    @property
    def warnings(self):
        return "\n".join(note.text for note in self._noted if note.level == "warning")

    @property
    def statements(self):
        return "\n".join(note.text for note in self._noted if note.level == "info")


@pytest.fixture(autouse=True)
def heard():
    """The notes made during the test."""
    with notes.collect() as noted:
        yield Heard(noted)
