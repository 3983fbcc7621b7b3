"""Seeded points and a seeded closed loop, chosen to make limits bind and to work the estimator.

In single precision, the build, `verify` and the self-test all use these rules:

- The random points have their setpoints inside the limits. Each is moved towards nominal until its plan keeps the hard
  limits, and exceeds no soft one by more than a tenth of a scale.
- Only the input that is applied counts, and not the later stages of a plan.
- Under `SQP`, a tenth of the points may differ, because rounding can lead to another local minimum.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpcgen.model import defaults, model_states
from mpcgen.model.classes import is_iterated
from mpcgen.problem import Problem, Scenario, steps
from mpcgen.problem.structure import largest_weights, names_of, nominals
from mpcgen.reference.law import Array, Plan
from mpcgen.reference.wiener import OutputGains
from mpcgen.verification.examiner import Examiner
from mpcgen.verification.outcomes import sides
from mpcgen.verification.spans import has_rest, spans
from mpcgen_runtime.compare import Ruler
from mpcgen_runtime.status import Status

Point = dict[str, Array]

LOOP_SAMPLES = 60
# A plan whose outputs pass this many scales has lost an unstable plant. Its digits are rounding, on both sides.
LOST = 1e3
LEFT_OUT = "were left out, because the plan loses the plant"


def random_points(
    problem: Problem, examiner: Examiner, count: int, seed: int, patience: float = np.inf
) -> Iterator[tuple[Point, Plan]]:
    """Yield the arguments of `solve`, each with the reference's plan.

    A point lies in a random direction from nominal. It is moved outwards if no limit binds, and inwards if the plant
    is lost or the reference finds no answer. Only the reference is asked, so the choice cannot favour the compiler.
    """
    scales, gains = defaults(problem), OutputGains(problem)
    v0 = gains.to_v(nominals(problem.outputs))
    yielding: list[Any] = [*problem.outputs, *model_states(problem), *problem.constraints]
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        direction = _direction(problem, rng)
        reach = 10 ** rng.uniform(-1.5, -0.5 if is_iterated(problem) else 0)
        # Of five points, one may stay where nothing binds, and one goes on until an output's limit cannot be kept.
        pushing = index % 5 == 1 and any(limit.min is not None or limit.max is not None for limit in yielding)
        outwards, may_conflict = 4 if index % 5 else 0, pushing or index % 4 == 0
        for attempt in range(12):
            point = _place(problem, direction, reach, gains)
            examiner.reset()
            plan = examiner.solve(**point)
            lost = not np.all(np.abs(gains.to_v(plan.y) - v0) <= LOST * scales.output_scale)
            conflict = plan.status == Status.INFEASIBLE and not may_conflict and attempt < 3
            if lost or conflict or plan.status > Status.INFEASIBLE:
                reach, outwards = reach / 4, 0
            elif (
                outwards and plan.iterations <= patience and (plan.status == Status.OK if pushing else not plan.binding)
            ):
                reach, outwards = reach * 3, outwards - 1
            else:
                break
        yield point, plan


def is_lost(plan: Any, outputs: Ruler) -> bool:
    """Tell whether a plan has lost an unstable plant."""
    return bool(np.any(np.abs(plan.y - outputs.nominal) > LOST * outputs.size))


def plain_points(problem: Problem, count: int, seed: int) -> Iterator[Point]:
    """Yield points that a plant often meets and chance never does, where slopes vanish or jump.

    They are rest with one setpoint moved, for `count` outputs; and for a nonlinear model, the inputs at either end of
    their ranges, with the plant at nominal, or empty.
    """
    rng, span, gains, states = np.random.default_rng(seed), spans(problem), OutputGains(problem), model_states(problem)
    rest = {"x": nominals(states), "r": nominals(problem.outputs), "u_prev": nominals(problem.inputs)}
    rest |= {"d": nominals(problem.disturbances)} if problem.disturbances else {}
    for i in rng.permutation(np.flatnonzero(largest_weights(problem)[0]))[:count]:
        yield rest | {"r": gains.to_y(gains.to_v(rest["r"]) + 0.2 * np.diag(span.y)[i])}
    if is_iterated(problem):
        low, high = (inside(problem.inputs, rest["u_prev"] + side * span.u) for side in (-1, 1))
        yield from (rest | {"u_prev": low}, rest | {"u_prev": high})
        yield rest | {"x": inside(states, 0 * rest["x"]), "u_prev": low}


def plausible_points(problem: Problem, solver: Any, count: int, seed: int) -> Iterator[tuple[Point, Any]]:
    """Yield points where the plant can be, each with the plan of `solver`. Single precision is judged at these.

    The setpoints are inside their limits, and a point is moved inwards until its plan is plausible. So every exact
    solver leads to the same points.
    """
    gains = OutputGains(problem)
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        direction, reach = _direction(problem, rng), 10 ** rng.uniform(-1.5, -0.5 if is_iterated(problem) else 0.5)
        for _ in range(6):
            point = _place(problem, direction, reach, gains)
            point["r"] = inside(problem.outputs, point["r"])
            solver.reset()
            if is_plausible(problem, plan := solver.solve(**point)):
                break
            reach /= 3
        yield point, plan


def is_plausible(problem: Problem, plan: Any) -> bool:
    """Tell whether a plan keeps the hard limits, nearly keeps the outputs' soft ones, and holds on to the plant."""
    gains, scale = OutputGains(problem), defaults(problem).output_scale
    y = np.vstack([nominals(problem.outputs), plan.y])
    v, excess = gains.to_v(y), np.abs(gains.to_v(y) - gains.to_v(inside(problem.outputs, y)))
    astray = np.any(np.abs(v - v[0]) > 10 * scale) or np.any(excess - excess[0] > 0.1 * scale)
    return bool(plan.status <= Status.SOFT_LIMIT and not astray)


def seeded_scenario(problem: Problem, seed: int) -> Scenario:
    """Return a short run with a bumpless start, and with noise and unmeasured loads that the model does not explain."""
    rng, span, gains = np.random.default_rng(seed), spans(problem), OutputGains(problem)
    size = 0.02 if is_iterated(problem) else 0.1
    times = problem.dt * np.arange(2, LOOP_SAMPLES, 15)

    def draw(scale: Array) -> Array:
        return size * scale * rng.uniform(-1, 1, (len(times), len(scale)))

    def profiles(signals: Sequence[Any], start: Array, levels: Array) -> dict[str, Any]:
        changes = (dict(zip(times, column, strict=True)) for column in (levels - start).T)
        return {s.name: first + steps(change) for s, first, change in zip(signals, start, changes, strict=True)}

    u0, y0, d0 = nominals(problem.inputs), nominals(problem.outputs), nominals(problem.disturbances)
    v0 = gains.to_v(y0)
    noise = np.abs(gains.to_y(v0 + 0.02 * size * span.y) - y0)
    errors = gains.to_y(v0 + 0.5 * draw(span.y)[0]) - y0
    start = inside(problem.inputs, u0 + 0.1 * draw(span.u)[0])
    bumpless = (
        dict(zip(names_of(problem.inputs), start, strict=True)) if has_rest(problem, u=start, y=y0 + errors) else {}
    )
    slow = [output.name for output in problem.outputs if output.measured == "intermittent"]
    return Scenario(
        "seeded loop",
        duration=LOOP_SAMPLES * problem.dt,
        setpoints=profiles(problem.outputs, y0, gains.to_y(v0 + draw(span.y))),
        disturbances=profiles(problem.disturbances, d0, d0 + draw(span.d)),
        input_disturbances=profiles(problem.inputs, 0 * u0, 0.1 * draw(span.u)),
        output_disturbances={output.name: error for output, error in zip(problem.outputs, errors, strict=True)},
        noise={output.name: level for output, level in zip(problem.outputs, noise, strict=True)},
        initial_inputs=bumpless,
        read_every={name: problem.dt * (2 + i % 2) for i, name in enumerate(slow)},
        dropouts={name: problem.dt * (np.array([30, 36]) + 3 * i) for i, name in enumerate(slow)},
        seed=seed,
    )


def _direction(problem: Problem, rng: np.random.Generator) -> Point:
    """Draw the deviations from nominal at a reach of one."""
    span = spans(problem)

    def ahead(scale: Array) -> Array:
        if not problem.preview:
            return scale * rng.normal(size=len(scale))
        return scale * rng.normal(size=(3, len(scale)))[np.sort(rng.integers(3, size=problem.horizon))]

    # States drawn one by one can cancel each other far less than a real plant's do, so their size varies more.
    x = span.x * rng.normal(size=len(span.x)) * 10 ** rng.uniform(-2, 0)
    direction = {"x": x, "r": ahead(span.y), "d": ahead(span.d)}
    direction["u_prev"] = span.u * rng.normal(size=len(problem.inputs))
    direction["overshoot"] = span.u * rng.choice([0, 0.05], p=[0.9, 0.1])
    return direction


def _place(problem: Problem, direction: Point, reach: float, gains: OutputGains) -> Point:
    states = model_states(problem)
    point = {
        "x": inside(states, nominals(states) + reach * direction["x"]),
        "r": gains.to_y(gains.to_v(nominals(problem.outputs)) + reach * direction["r"]),
        "u_prev": inside(
            problem.inputs, nominals(problem.inputs) + reach * direction["u_prev"], direction["overshoot"]
        ),
    }
    if problem.disturbances:
        point["d"] = nominals(problem.disturbances) + reach * direction["d"]
    return point


def inside(signals: Sequence[Any], values: Array, overshoot: Array | float = 0.0) -> Array:
    """Clip values to their signals' limits, widened by `overshoot`."""
    low, high = sides(signals)
    return np.clip(values, low - overshoot, high + overshoot)
