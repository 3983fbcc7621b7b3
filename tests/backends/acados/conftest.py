import os

import pytest

from mpcgen import BuildError
from mpcgen.backends.acados.installation import find_installation


@pytest.fixture(scope="session")
def acados():
    """Skip a test where mpcgen was installed without acados; in CI, fail it."""
    try:
        return find_installation(None)
    except BuildError as error:
        give_up = pytest.fail if os.environ.get("CI", "").lower() in ("1", "true") else pytest.skip
        give_up(str(error))


@pytest.fixture(scope="session")
def on_acados(acados, compiled):
    def build(problem, backend="acados"):
        return compiled(problem, backend=backend, flags=["-O0"])  # the work is in acados' libraries

    return build
