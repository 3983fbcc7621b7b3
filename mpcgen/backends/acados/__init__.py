"""The acados back end: the shared frame, around a solver that acados_template generates."""

from mpcgen.backends.acados.options import Acados
from mpcgen.backends.acados.sources import generate

__all__ = ["Acados", "generate"]
