"""What acados_template is to generate, as plain data for `driver.py`."""

from __future__ import annotations

import math
from typing import Any

from mpcgen.backends.acados.layout import Indices, Layout
from mpcgen.backends.acados.options import Acados
from mpcgen.lowering.form import Lowered

_LONGEST_BLOCK = 5  #: stages; over more, an unstable model would cost accuracy


def relax_levels(form: Lowered) -> list[int]:
    """The relax level up to which limits are soft, in each solver: the usual one, then its fallbacks."""
    return sorted({0, *(limit.relax_level for limit in form.path_limits)})


def has_exact_hessian(form: Lowered) -> bool:
    """Whether acados works out the Lagrangian's Hessian: for an economic cost on a nonlinear model."""
    model: Any = form.model
    return form.iteration is not None and not form.iteration.limit_hessian and model.terms.economic_weight > 0


def describe(form: Lowered, layout: Layout, options: Acados) -> dict[str, Any]:
    """Describe the solvers of a linear model; a nonlinear one adds its functions."""
    nu = len(form.inputs)
    condensing = options.condensing or ("partial" if options.qp_solver == "hpipm" else "full")
    # A condensed stage costs least when it has about as many controls as states.
    block = min(max(1, layout.states // nu), _LONGEST_BLOCK) if condensing == "partial" else 1

    def soft(limits: Indices, level: int, first: int = 0) -> list[int]:
        return [row for row, at in enumerate(limits, first) if form.path_limits[at].relax_level <= level]

    def exact(limits: Indices, first: int = 0) -> list[int]:
        return [row for row, at in enumerate(limits, first) if form.path_limits[at].linear_penalty]

    return {
        "format": 1,
        "name": f"{form.name}_ocp",
        "horizon": form.horizon,
        "states": layout.states,
        "controls": nu,
        "parameters": len(layout.remembered),
        "residuals": len(form.outputs) + nu + len(layout.remembered),
        "last_residuals": len(form.outputs) + len(layout.terminal),
        "boxes": layout.box_states.tolist(),
        "general": len(layout.rated) + len(layout.affine_rows),
        "last_general": len(layout.affine_rows),
        "nonlinear_rows": len(layout.nonlinear_rows),
        "soft": [
            {
                "bx": soft(layout.boxes, level),
                "g": soft(layout.affine_rows, level, len(layout.rated)),
                "g_e": soft(layout.affine_rows, level),
                "h": soft(layout.nonlinear_rows, level),
            }
            for level in relax_levels(form)
        ],
        "exact": {
            "bx": exact(layout.boxes),
            "g": exact(layout.affine_rows, len(layout.rated)),
            "g_e": exact(layout.affine_rows),
            "h": exact(layout.nonlinear_rows),
        },
        "qp_solver": f"{'FULL' if condensing == 'full' else 'PARTIAL'}_CONDENSING_{options.qp_solver.upper()}",
        "condensed_stages": math.ceil(form.horizon / block),
        "exact_hessian": has_exact_hessian(form),
        "substeps": 1,
        "functions": {},
    }
