import gc

import pytest

from validation.harness import PUBLISHERS_DATA


def pytest_collection_finish():
    gc.freeze()  # or every full collection would scan all the modules and tests again
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared_data():
    """The publishers' own files, which may not be committed."""
    if not PUBLISHERS_DATA.is_dir():
        pytest.skip("the publishers' data files are not beside this checkout")
    return PUBLISHERS_DATA
