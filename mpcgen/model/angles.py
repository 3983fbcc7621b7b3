"""Outputs that are angles.

The estimator expects a heading of 359 degrees, and the compass reads 1. The reading is taken as 361, so the error is 2
and not -358. An output with a `period` is never wrapped inside the model. Instead, whole periods are added to what is
given, to bring each of these nearest to another value:

- a measurement: the measurement that the estimator expects, before the correction.
- `y` in `reset`: the nominal value.
- `r(1)`: that moved measurement; in `solve`, the output at `x`.
- `r(k+1)`: the moved `r(k)`.

A value is not moved for a difference of up to 0.50001 periods, so rounding does not decide the way round at exactly
half a turn. Limits, costs, constraints and a plan's `.y` refer to the model's own angle.
"""

from __future__ import annotations

import numpy as np

from mpcgen.problem import Problem
from mpcgen.problem.values import Array

_NEARLY_HALF = 0.49999  #: half a turn, or a hair more, is left as it is


def turned(problem: Problem, outputs: Array, near: Array) -> Array:
    """Move each angle among `outputs` by whole turns, to where it is nearest to `near`. The last axis is theirs."""
    periods = np.array([output.period or np.inf for output in problem.outputs])
    if np.isinf(periods).all():
        return outputs
    turns = np.nan_to_num((near - outputs) / periods, posinf=0, neginf=0)
    return np.asarray(outputs + np.trunc(turns + np.copysign(_NEARLY_HALF, turns)) * np.nan_to_num(periods, posinf=0))
