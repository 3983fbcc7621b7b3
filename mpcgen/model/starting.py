"""How a controller takes its first measurements, and how much it doubts those that are missing. Sizes are in scales.

Where the first measurement does not determine the state, the choice depends on the model:

- Linear, with n states: the likeliest, if the plant is probably near some steady state. The prior has a variance of n
  along the steady states of all constant inputs and disturbances, and of 0.01 in every direction. A direction that
  moves the outputs by less than 1e-3 counts as not measured.
- `NonMinimal`: each past output equals the measured one.
- Nonlinear: the one that the search for a state finds, without asking for rest.

The steady Kalman gain would be slow to correct that guess. So a linear filter first uses the larger gains of a
time-varying one. There are 16 if its outputs do not determine the state, and 4 if they do and it is stable, in each
case plus the longest measurement delay in samples. Otherwise there are none. A first measurement within 1e-6 of the
expected one confirms the start at nominal, and needs none of this.

Those gains assume a standard deviation of one scale on each state before the first measurement. For a stable model they
also allow for a load that holds the plant at rest, with a standard deviation of two scales on each output. That soon
tells such a load from a state that is dying away. There are no such gains if they would be more than 64, and a bad
sample ends them.
"""

from __future__ import annotations

from mpcgen.model.defaults import defaults, sizes_of
from mpcgen.model.offsets import STABLE
from mpcgen.problem.options import Kalman
from mpcgen.problem.problem import Problem
from mpcgen.problem.structure import is_nonlinear

#: A first measurement this near to the expected one confirms the start at nominal.
CONFIRMED = 1e-6
#: The first measurement says nothing of a direction in which one scale of the state moves the outputs by less.
UNSEEN = 1e-3
#: How far a linear model's first state is likely to be from all its steady states.
OFF_REST = 0.1
#: A state that changes by less than this in a sample is steady.
STEADY = 1e-6
#: How far a stable plant may have been held from nominal by offsets, rather than have been left there.
_HELD = 2.0
#: A state that changes by less than this in a sample, wherever it is, is an integrator.
INTEGRATES = 1e-9
#: How far a plant at rest may be along an integrator whose reading is missing. Each offset may be one scale off.
ANYWHERE = 100.0
#: The most that the variance of a missing reading grows to. The extended filter keeps its covariance unfactored, which
#: holds fewer digits, and its linearisation says nothing of a point further off.
MOST_VARIANCE, MOST_EXTENDED_VARIANCE = 1e6, 1e2

_FEW_GAINS, _SETTLING, _MOST_GAINS = 4, 16, 64


def places_state(problem: Problem, shows_all: bool = True) -> bool:
    """Tell whether the first measurement moves the state to where it shows it, ahead of the usual correction.

    `shows_all` is false for a linear model whose outputs do not determine its state.
    """
    if defaults(problem).estimator == "state":
        return False
    if defaults(problem).estimator == "bias":
        # A stable mode would drift back from there, unlike a plant at rest. Nothing would correct that, or a bad guess.
        return shows_all and not _is_stable(problem)
    # A filter that was tuned in full and has no offsets already weighs that measurement as it was told to.
    given = problem.estimator if isinstance(problem.estimator, Kalman) else Kalman()
    tuned = given.offsets == () and given.process_noise is not None and given.measurement_noise is not None
    return is_nonlinear(problem) or not tuned


def held_by_offsets(problem: Problem) -> float:
    """Return the standard deviation of the outputs at which a linear plant may be at rest under its offsets."""
    return _HELD if _is_stable(problem) else 0.0


def later_gains(problem: Problem, shows_all: bool, longest_delay: int) -> int:
    """Count the measurements after the first that get a Kalman gain of their own.

    They tell the states that one measurement does not show, and a state that is dying away from a load that stays.
    """
    if shows_all and not _is_stable(problem):
        return 0
    count = longest_delay + (_FEW_GAINS if shows_all else _SETTLING)
    return count if count <= _MOST_GAINS else 0


def _is_stable(problem: Problem) -> bool:
    return sizes_of(problem).model.radius < STABLE
