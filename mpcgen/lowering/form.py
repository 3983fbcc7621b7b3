"""The lowered form: one explicit optimal-control problem, and all that a back end sees.

Every vector and matrix here is in *scaled deviations*, ``(value - nominal) / scale``, and every weight and penalty has
absorbed those scales, so the cost keeps the user's value. Only `Signal`, a `Limit`'s ends, `Gain` and
`Transport` know engineering units.

The prediction state ``s`` is the model's state, then the offsets, then (linear models) past inputs and disturbances.
A linear model's state is in working coordinates, and only `LinearEstimator.known` takes the declared one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
LimitKind = Literal["input", "rate", "output", "state", "constraint"]


@dataclass(frozen=True, eq=False)
class Gain:
    """A monotone piecewise-linear map from a linear output `v` to the measured output `y`, with `y` increasing."""

    v: Array
    y: Array


@dataclass(frozen=True, eq=False)
class Signal:
    """A named signal. An output with a `gain` has the centre and scale of the linear output under it."""

    name: str
    unit: str
    nominal: float
    centre: float
    scale: float
    gain: Gain | None = None
    period: float = 0.0  #: of an output that is an angle
    measured: bool | str = True  #: of an output: False without a sensor, and "intermittent" if NaN is no reading


@dataclass(frozen=True)
class Limit:
    """``low <= value <= high`` at each of `stages`, for one signal or constraint.

    Its scaled value is ``(value - centre) / scale``. For a rate limit the value is a change per unit of time, so that
    its scaled value is the change in the scaled input over one sample.
    """

    kind: LimitKind
    index: int  #: among the inputs, outputs, states or constraints
    name: str
    low: float
    high: float
    centre: float
    scale: float
    stages: tuple[int, ...]
    #: 0 for a soft limit. A hard one is made soft in the fallback of this number (1 or 2), or never (3).
    relax_level: int
    penalty: float = 0.0  #: on the square of the scaled slack
    linear_penalty: float = 0.0  #: on its absolute value; only a soft limit has one, and may then have no `penalty`
    #: `low` and `high` at each of `stages`, if either was declared so. Those two fields are then the first stage's.
    schedule: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Weights:
    """A weight matrix for each stage: a row of `diagonal`, plus `cross` between the signals that have weight."""

    diagonal: Array  #: horizon x signals
    cross: Array | None = None

    def at(self, row: int) -> Array:
        """Return the whole matrix of one stage."""
        matrix = np.diag(self.diagonal[row])
        if self.cross is None:
            return matrix
        weighted = self.diagonal[row] > 0
        return matrix + self.cross * np.outer(weighted, weighted)


@dataclass(frozen=True, eq=False)
class SteadyInputs:
    """The part that each input of a nonlinear model has in the steady state that is sought at each sample."""

    follows: NDArray[np.bool_]  #: whether its value there is added to its target
    pinned: NDArray[np.bool_]  #: whether that value should be its fixed target


@dataclass(frozen=True, eq=False)
class Cost:
    """The terms of the cost, but for the penalties, which are with their limits."""

    outputs: Weights  #: row k weighs y(k+1) - r(k+1)
    inputs: Weights  #: row k weighs u(k) - target(k)
    moves: Weights  #: row k weighs u(k) - u(k-1); zero where an input is held
    output_horizons: tuple[int, ...]
    target: Array  #: target(k) = target @ [s(k); r(k+1); d(k); 1], and of s only the offsets count
    #: Adds |terminal @ [s(P); u(P-1); r(P); d(P-1); 1]|^2; it may have no rows. A nonlinear model's state enters less
    #: its target, which the estimator finds at each sample.
    terminal: Array
    #: Row j is how a change in input j's target changes each input's; it is zero if that target cannot be set.
    retarget: Array
    terminal_retarget: Array  #: how it changes the terminal rows, from the last stage's; no rows if it does not
    steady_inputs: SteadyInputs | None = None  #: if given, u(P-1) enters `terminal` less its steady value too


@dataclass(frozen=True, eq=False)
class Transport:
    """An output measured at the end of a tube, in engineering units."""

    output: int
    flow: int  #: among the inputs and then the disturbances
    volume: float
    longest: int  #: samples


@dataclass(frozen=True, eq=False)
class Network:
    """An output that is a tanh network of the scaled model state, and replaces that row of `LinearModel.outputs`.

    With x0 the current state, C the linear row and J the network's gradient at x0, the prediction is the linear one
    plus ``(J - C) (x(k) - x0)``. The estimator is the linear one; from a known state, the output's offset is
    ``net(x0) - C x0``.
    """

    output: int
    weights: tuple[Array, ...]
    biases: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class VaryingFilter:
    """A time-varying Kalman filter on those `entries` of an observer's state that are uncertain."""

    entries: NDArray[np.intp]
    dynamics: Array
    measurement: Array
    noise: Array  #: each reading's standard deviation
    #: The first rows of upper triangles R, for covariances R' R: the "process" noise; the "steady" one, before a
    #: measurement; that of all states of "rest"; that at a "start", and once its first gain has "placed" the state.
    roots: dict[str, Array]
    idle: Array  #: e = idle @ [u; d] is the rest with the least offsets


@dataclass(frozen=True, eq=False)
class LinearEstimator:
    """A fixed-gain observer. Its state ``e`` is the prediction state followed by the outputs' delay lines."""

    dynamics: Array  #: e(k+1) = dynamics @ [e; u; d]
    measurement: Array  #: expected y(k) = measurement @ [e; u(k-1); d]; without the offsets if there is no gain
    gain: Array | None  #: e += gain @ (y - expected); None sets the offsets, one per output, to y - expected
    rest: Array  #: e = rest @ [y; u; d] after a reset
    known: Array  #: e = known @ [x; u; d] for a known model state x
    #: Stands for `gain` at the first measurements after a plain reset. The first moves only the model's state and
    #: what follows from it, and leaves the rest of the error to the usual correction. There may be none.
    start_gains: tuple[Array, ...]
    varying: VaryingFilter | None = None  #: with intermittent sensors; it has these gains while no reading is missing
    full_state: bool = False  #: whether `gain` gives the whole state, and leaves nothing of the predicted one


@dataclass(frozen=True, eq=False)
class Products:
    """A linear model's declared costs: a sum of products of two rows over ``[s; u; d; derived; parameters; 1]``.

    The first `squares` have the same row twice. In the others the right row is a price, which no input changes.
    """

    left: Array
    right: Array
    stages: NDArray[np.bool_]  #: (horizon + 1) x products: where each counts
    squares: int
    slope: float  #: the steepest along a state or input, when each price is up to a scale from nominal
    curvature: float  #: the largest weight that the squares put on a state or input


@dataclass(frozen=True, eq=False)
class LinearModel:
    """A sampled linear model. Its matrices multiply ``[s; u; d]``, and `limited` the derived and parameters too."""

    dynamics: Array
    outputs: Array
    limited: Array  #: a row for each of `Lowered.path_limits`
    estimator: LinearEstimator
    declared: Array  #: the declared state from the model's
    networks: tuple[Network, ...] = ()
    products: Products | None = None
    derived: Any = None  #: a CasADi function from (d, parameters) to the coefficients that are derived from them

    @property
    def size(self) -> int:
        """The length of the prediction state."""
        return len(self.dynamics)

    @property
    def start(self) -> Array:
        """The prediction state from ``[x; u_prev; d]``, for a known model state x."""
        return self.estimator.known[: len(self.dynamics)]


@dataclass(frozen=True, eq=False)
class Matrices:
    """An adaptive model's A, B and C, each row by row. In its functions' `p`, they follow the disturbances."""

    declared: Array
    factors: Array  #: from engineering units


class Model(Protocol):
    """What linear and nonlinear models have in common."""

    @property
    def size(self) -> int:
        """The length of the prediction state."""


@dataclass(frozen=True)
class Subsystem:
    """The part of the problem that one local solver owns."""

    name: str
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    limits: tuple[int, ...]  #: indices into `Lowered.path_limits`


@dataclass(frozen=True)
class Rounds:
    """How local solvers come to agree."""

    subsystems: tuple[Subsystem, ...]
    most: int
    tolerance: float  #: engineering units


@dataclass(frozen=True)
class Iteration:
    """How a nonlinear problem is iterated."""

    real_time: bool
    most: int
    tolerance: float
    convex: bool = False  #: whether it is a QP, which has no false optimum to leave
    limit_hessian: bool = False  #: whether RTI adds the convex part of the limits' Hessian, and no more
    checks_limits: bool = False  #: whether RTI checks each plan against the true hard limits on the states


class Stretch(NamedTuple):
    """Entries of the estimate that a saved state holds under one key."""

    key: str
    first: int
    rows: int
    width: int


@dataclass(frozen=True, eq=False)
class Memory:
    """The estimate in the terms of a saved state, where each entry is ``centre + scale * entry``."""

    identity: dict[str, list[float]]  #: the records that say which model a state is of
    centre: Array
    scale: Array
    stretches: tuple[Stretch, ...]  #: all but the offsets and the estimated parameters
    offsets: tuple[str, ...]  #: the signal that each is on
    offset_signals: tuple[int, ...]  #: the same, among the outputs, then the inputs, then the states
    covariance: str  #: its key


@dataclass(frozen=True, eq=False)
class Lowered:
    """A whole controller, with nothing left to default or infer."""

    name: str
    dt: float
    horizon: int
    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    states: tuple[Signal, ...]
    disturbances: tuple[Signal, ...]
    parameters: tuple[Signal, ...]
    model: Model
    cost: Cost
    moves: NDArray[np.bool_]  #: horizon x inputs: where an input may change
    #: every input's level, then every input's rate (with no stages where none was declared), then the path limits
    limits: tuple[Limit, ...]
    transports: tuple[Transport, ...]
    preview: bool
    tunable: bool
    iteration_budget: int | None
    rounds: Rounds | None  #: None when centralised
    iteration: Iteration | None  #: None where one QP solves the problem
    memory: Memory

    @property
    def products(self) -> Products | None:
        """A linear model's declared costs."""
        return self.model.products if isinstance(self.model, LinearModel) else None

    @property
    def linear(self) -> LinearModel | None:
        """The model, if it is linear and has a linear estimator. It may be under a nonlinear optimiser."""
        return self.model if isinstance(self.model, LinearModel) else getattr(self.model, "linear", None)

    @property
    def derived(self) -> int:
        """How many numbers the controller works out for each stage: coefficients, or the networks' tangents."""
        if (linear := self.linear) is None:
            return 0
        if linear is not self.model:
            return (1 + len(linear.networks)) * len(self.states) if linear.networks else 0
        return int(linear.derived.numel_out(0)) if linear.derived is not None else 0

    @property
    def matrices(self) -> Matrices | None:
        """What may change of an adaptive model."""
        return getattr(self.model, "matrices", None)

    @property
    def given(self) -> int:
        """How many numbers each stage is given: the disturbances, and an adaptive model's matrices or the derived."""
        return len(self.disturbances) + self.derived + (len(self.matrices.declared) if self.matrices else 0)

    @property
    def lacks_readings(self) -> bool:
        """Whether a good sample can be without some output's reading."""
        return any(output.measured is not True for output in self.outputs)

    @property
    def path_limits(self) -> tuple[Limit, ...]:
        """The limits on outputs and states, and the constraints."""
        return self.limits[2 * len(self.inputs) :]
