"""The choices that a user has on the acados back end."""

from __future__ import annotations

import os
from dataclasses import dataclass

from mpcgen.problem import ProblemError
from mpcgen.problem.values import choice, show

QP_SOLVERS = ("hpipm", "qpoases", "daqp")
CONDENSINGS = ("none", "partial", "full")


@dataclass(frozen=True, kw_only=True)
class Acados:
    """The acados back end with other than its defaults: ``build(problem, backend=Acados(qp_solver="qpoases"))``.

    Parameters
    ----------
    qp_solver
        ``"hpipm"``, an interior-point method, or one of the active-set methods ``"qpoases"`` and ``"daqp"``. DAQP needs
        an acados of your own.
    condensing
        How many states are eliminated before the QP is solved: ``"none"``, ``"partial"`` or ``"full"``. The default is
        partial for HPIPM; the other solvers take only full.
    source
        The folder of an acados of your own, built and installed there, to use in place of mpcgen's.
    """

    qp_solver: str = "hpipm"
    condensing: str | None = None
    source: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        _require_choice("qp_solver", self.qp_solver, QP_SOLVERS)
        if self.condensing is not None:
            _require_choice("condensing", self.condensing, CONDENSINGS)
        if self.qp_solver != "hpipm" and self.condensing not in (None, "full"):
            raise ProblemError(f'Acados: qp_solver "{self.qp_solver}" needs condensing "full", not "{self.condensing}"')
        if not isinstance(self.source, str | os.PathLike | None):
            raise ProblemError(f"Acados: source must be the path of a folder, not {show(self.source)}")


def _require_choice(field: str, value: object, choices: tuple[str, ...]) -> None:
    try:
        choice(value, choices)
    except ProblemError as error:
        raise ProblemError(f"Acados: {field} {error.message}") from None
