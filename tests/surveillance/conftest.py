import os
from pathlib import Path

import pytest


@pytest.fixture
def published():
    """The folder of other people's files."""
    if "SURTO_TEST_DATA" not in os.environ:
        pytest.skip("SURTO_TEST_DATA is not set")
    return Path(os.environ["SURTO_TEST_DATA"])
