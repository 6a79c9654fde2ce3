import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers fill the cores already
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def external():
    """The folder of other people's data files, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "external"
    if not folder.is_dir():
        pytest.skip("needs third-party data in ../shared/external")
    return folder
