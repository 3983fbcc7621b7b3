"""The QP kernel, as a part for an optimiser to build on."""

from __future__ import annotations

from mpcgen.backends.ctext import Part, Precision
from mpcgen.backends.frame.source import fragment


def qp_kernel(rows: int, capacity: int, budget: int | None, precision: Precision) -> Part:
    """Size the kernel for `rows` limits, of which at most `capacity` can bind at once.

    The optimiser's code follows this part's, and defines ``qp_couple`` and ``qp_evaluate``. The default budget of
    working-set changes leaves room for a warm start that is given up, a cold start, and the fallbacks.
    """
    return Part(
        code="\n".join(fragment(f"native/kernels/{name}") for name in ("factor.c", "qp.c")),
        types=fragment("native/kernels/qp.h"),
        sizes={
            "MPC_QP_ROWS": precision.padded(rows),
            "MPC_QP_CAPACITY": capacity,
            "MPC_QP_BUDGET": 20 * capacity + 100 if budget is None else budget,
        },
    )
