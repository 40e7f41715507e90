import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets named by IRSTREAM_TEST_DATA. Tests that need it are skipped without."""
    folder = os.environ.get("IRSTREAM_TEST_DATA")
    if not folder:
        pytest.skip("IRSTREAM_TEST_DATA is not set")
    return Path(folder)
