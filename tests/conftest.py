import os

# The judges' matrices are small, and threads that spin for them only take the other tests' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from support import datasets


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference results. If it is there, CI needs it whole."""
    if not (datasets.SHARED / "reference").is_dir():
        reason = f"no real data in {datasets.SHARED}; set NCVRS_SHARED to its folder"
        if os.environ.get("NCVRS_REQUIRE_SHARED"):
            pytest.fail(reason)
        pytest.skip(reason)
    return datasets.SHARED
