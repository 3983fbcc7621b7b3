"""Condensing a problem with declared costs, with a proximal weight where they leave some direction nearly flat.

The weight is `eps * (u - c)**2`, about a centre `c` that `kernels/proximal.c` moves.

- It is used where the Hessian is singular, or so small that prices would drive the unconstrained optimum over 1e6
  scales out (100 in single precision).
- The term is summed over the moves, in scales. If the model grows more than tenfold over the horizon, it covers the
  limited signals too.
- The first centre is the last input. So a plan does not depend on earlier plans, and among equally cheap ones it
  changes the input little.
- The native solver takes `eps` as 1e-4 of the steepest price (0.02 in single precision). It moves each centre further
  along the last step, up to the least cost or the first limit. Its QPs share one `iteration_budget`.
- An input that ends 1e8 scales from nominal (1e4 in single precision) shows that the cost is unbounded.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from mpcgen.backends.ctext import Precision
from mpcgen.backends.native.condense import Condensed, condense, heaviest_weight, whole_problem
from mpcgen.lowering.form import Lowered, Products
from mpcgen.problem import ProblemError

# A smaller weight needs fewer QPs, but their unconstrained optimum is further out, and that costs digits.
_OF_SLOPE = {"double": 1e-4, "single": 2e-2}  #: the weight, against the steepest price
_OF_WEIGHT = {"double": 1e-8, "single": 1e-4}  #: the least weight, against the heaviest of the cost's own
_FAR_OUT = {"double": 1e6, "single": 1e2}  #: in scales: how far prices may drive the optimum of a QP that has none


def condense_economic(form: Lowered, products: Products, precision: Precision) -> Condensed:
    """Condense the whole problem. `Condensed.proximal` is 0 if one QP solves it."""
    with suppress(ProblemError):  # if the Hessian is not what is at fault, it is raised again below
        plain = condense(form, whole_problem(form))
        least_curvature = np.linalg.norm(plain.rows[: plain.variables, : plain.variables], 2) ** -2
        if products.slope <= _FAR_OUT[precision.name] * least_curvature:
            return plain
    weight = max(_OF_SLOPE[precision.name] * products.slope, _OF_WEIGHT[precision.name] * heaviest_weight(form))
    return condense(form, whole_problem(form), weight)
