import os
from pathlib import Path

import pytest
from hypothesis import settings

from hpcstoch.parallel.threads import cap_before_import

cap_before_import()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public reference data, which is not part of the project."""
    folder = os.environ.get("HPCSTOCH_REFERENCE_DATA")
    if not folder:
        pytest.skip("HPCSTOCH_REFERENCE_DATA does not name the folder of public reference data")
    return Path(folder).absolute()
