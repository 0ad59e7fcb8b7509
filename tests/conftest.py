import os
from pathlib import Path

import pytest
from hypothesis import settings

# By default a failed rewrite of a graph only prints a traceback, which a user would see.
os.environ["PYTENSOR_FLAGS"] = f"on_opt_error=raise,{os.environ.get('PYTENSOR_FLAGS', '')}".rstrip(",")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public reference data, which is not part of the project."""
    folder = os.environ.get("FIRMRISK_REFERENCE_DATA")
    if not folder:
        pytest.skip("FIRMRISK_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cases(reference_data):
    """The folder of cases with known answers, beside the reference data."""
    return reference_data.parent / "cases"
