"""What follows from giving a Kalman filter the sensors' noise, and leaving the others to their defaults."""

from __future__ import annotations

import math
from collections.abc import Iterator

from mpcgen.analysis.closed_loop import estimator_loop
from mpcgen.analysis.findings import Finding
from mpcgen.lowering import lower
from mpcgen.model.coordinates import spectral_radius
from mpcgen.model.defaults import MEASUREMENT_NOISE, defaults
from mpcgen.problem import Kalman, Problem
from mpcgen.problem.declaration import changed

_HORIZONS = 3  #: a time constant of more is slow
_SLOWER = 5  #: than under the default noise; otherwise the plant is what is slow


def noise_findings(problem: Problem, linear: Problem, radius: float) -> Iterator[Finding]:
    """Only the noises' ratios count, and the defaults follow the scales, of which the user may know nothing.

    `linear` is the problem or its linearisation, and `radius` that of its filter's slowest pole.
    """
    kalman, chosen = problem.estimator, defaults(problem)
    other = "offset_noise" if chosen.offsets else "process_noise"
    if not isinstance(kalman, Kalman) or kalman.measurement_noise is None or getattr(kalman, other) is not None:
        return
    if (samples := _time_constant(radius)) <= _HORIZONS * problem.horizon:
        return
    usual, given = MEASUREMENT_NOISE * chosen.output_scale, linear.estimator
    assert isinstance(given, Kalman)
    plain = changed(linear, estimator=changed(given, measurement_noise=tuple(usual)))
    if samples > _SLOWER * _time_constant(spectral_radius(estimator_loop(lower(plain)))):
        at = int((chosen.measurement_noise / usual).argmax())
        message = (
            f"the filter is slow to see a load: its time constant is {samples:,.0f} samples. The measurement_noise of "
            f'"{problem.outputs[at].name}" is {chosen.measurement_noise[at] / usual[at]:,.0f} times the default of '
            f"{usual[at]:.2g}, which the default {other} suits; give {other} too, as what a load may change in a sample"
        )
        yield Finding("warning", "slow_estimator", message)


def _time_constant(radius: float) -> float:
    return -1 / math.log(min(max(radius, 1e-300), 1 - 1e-15))
