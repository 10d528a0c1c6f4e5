import os
from pathlib import Path

import pytest

pytest_plugins = ["support.reports", "support.s3"]
CORPUS = Path(os.environ.get("JIREI_TEST_CORPUS") or Path(__file__).resolve().parents[2] / "shared" / "corpus")


@pytest.fixture(scope="session")
def corpus():
    """A folder of real files (`train/`, `bench/`, `formats/`) that is not part of the repository."""
    if not CORPUS.is_dir():
        pytest.skip("the corpus of real files is absent: set JIREI_TEST_CORPUS to its folder")
    return CORPUS
