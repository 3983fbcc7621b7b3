import os
from itertools import count
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and the tests run side by side

import mpcgen


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    """Build a problem, or a problem file, in a folder of its own. `quick` trades the C's speed for the compiler's."""
    folder, numbers = tmp_path_factory.mktemp("generated"), count()

    def build(problem, quick=True, **options):
        if quick:
            options.setdefault("flags", ["-O1"])
        return mpcgen.build(problem, out=folder / str(next(numbers)), **options)

    return build
