"""From a problem to C. Private to mpcgen, but for `Acados` and `BuildError`."""

from __future__ import annotations

from mpcgen.backends import acados, native
from mpcgen.backends.acados import Acados
from mpcgen.backends.ctext import Precision
from mpcgen.backends.errors import BuildError
from mpcgen.backends.sources import Sources
from mpcgen.lowering import lower
from mpcgen.lowering.form import Lowered
from mpcgen.problem import Problem, ProblemError
from mpcgen.problem.errors import suggestion
from mpcgen.problem.values import show

__all__ = ["Acados", "BuildError", "generate", "require_choices"]


def generate(problem: Problem, backend: str | Acados = "native", precision: str = "double") -> tuple[Lowered, Sources]:
    """Lower a problem and write its C, without compiling it."""
    require_choices(backend, precision)
    try:
        form = lower(problem)
        if backend == "native":
            return form, native.generate(form, Precision(precision))
        return form, acados.generate(form, Precision(precision), backend if isinstance(backend, Acados) else Acados())
    except ProblemError as error:
        if error.where is None:  # a back end sees no declarations, and so knows no line
            raise ProblemError(str(error), problem.where) from None
        raise


def require_choices(backend: object, precision: object) -> None:
    if not isinstance(backend, Acados):
        _require_choice("backend", backend, ("native", "acados"))
    _require_choice("precision", precision, ("double", "single"))


def _require_choice(option: str, value: object, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ProblemError(f"there is no {option} {show(value)}{suggestion(value, choices)}")
