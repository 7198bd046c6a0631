from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The publishers' own files, which may not be committed."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the publishers' data files are not beside this checkout")
    return folder
