"""From the lowered form to C, and from C to an imported module. Private to mpcgen, but for the names below."""

from mpcgen.backends.acados import Acados
from mpcgen.backends.compiler import BuildError
from mpcgen.backends.pipeline import build

__all__ = ["Acados", "BuildError", "build"]
