"""Condensing a linear problem, at build time, to ``minimise |z|^2`` subject to limits on rows that are affine in z.

A square-root Riccati recursion runs backwards and finds each stage's best move when no limit binds. The variables z
are the departures from those moves, weighted so that the Hessian is the identity. The forward pass then predicts along
a closed loop, which keeps the numbers small for an unstable model, and no Hessian is ever formed or inverted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from mpcgen.lowering.algebra import root
from mpcgen.lowering.form import Array, LinearModel, Lowered, Subsystem, Weights
from mpcgen.model.coordinates import spectral_radius
from mpcgen.problem import ProblemError

_NO_EFFECT = 1e-13  #: a move is undetermined when this little of its effect on the cost is its own
_WORST_CONDITION = 1e14  #: of the Hessian, against the heaviest weight
_GROWTH_OPEN_LOOP = 1e3  #: by which a plain simulation of the plan may amplify rounding
_GROWTH_UNCENTRED = 10  #: by which the model may grow while only the inputs have a proximal weight
_GROWTH_HELD = 1e10  #: by which the model may grow after the last move


@dataclass(frozen=True, eq=False)
class Condensed:
    """One subsystem's QP. Each matrix multiplies ``[z; arguments]``, with the arguments laid out as in `Arguments`.

    The rows are each input's level at each of its moves, then the path limits, then the shooting nodes: the model's
    state every `node_span` stages, which is not limited. A rate limit bounds the difference of two level rows.
    """

    variables: int
    rows: Array
    limits: NDArray[np.int_]  #: of each row, among `Lowered.limits`; -1 for a shooting node
    stages: NDArray[np.int_]
    node_span: int  #: 0 where a plain simulation is accurate
    residuals: Array  #: when tunable: the quantities whose weighted squares make the cost
    terms: NDArray[np.int_]  #: each residual's place among the stages' weights; -1 for a weight of 1
    prices: Array  #: when tunable: half the gradient by z of the cost that is not in the residuals, by argument
    proximal: float  #: a weight on the squares of the first rows, which is no part of the problem's cost
    proximal_rows: int


class Arguments:
    """Where things stand in ``[s; last input; r; d; parameters; terminal targets; 1; all inputs' plans]``."""

    def __init__(self, form: Lowered) -> None:
        self.ahead = form.horizon if form.preview else 1
        self.ny, self.nd = len(form.outputs), len(form.disturbances)
        self.r = form.model.size + len(form.inputs)
        self.d = self.r + self.ahead * self.ny
        self.given = form.given  # each stage's disturbances, and then what is derived from them
        self.parameters = self.d + self.ahead * self.given
        self.targets = self.parameters + len(form.parameters)
        self.one = self.targets + len(form.inputs) * bool(len(form.cost.terminal_retarget))
        self.plans = self.one + 1
        moves = form.moves.sum(axis=0)
        self.plan_start = np.cumsum(moves) - moves
        self.count = self.plans + (int(moves.sum()) if form.rounds else 0)

    def setpoints(self, stage: int) -> NDArray[np.int_]:
        return self.r + min(stage - 1, self.ahead - 1) * self.ny + np.arange(self.ny)

    def disturbances(self, stage: int) -> NDArray[np.int_]:
        return self.d + min(stage, self.ahead - 1) * self.given + np.arange(self.nd)

    def derived(self, stage: int) -> NDArray[np.int_]:
        return self.d + min(stage, self.ahead - 1) * self.given + np.arange(self.nd, self.given)


@dataclass(frozen=True, eq=False)
class _Stage:
    """What one stage gives, over whichever variables its state and input are written in."""

    residuals: list[tuple[Weights, int, int, Array]]  #: weights, their row, the first term's number, the values
    limited: Array
    following: Array  #: the next [s; last input]
    squares: Array  #: further residuals, with a weight of 1
    priced: tuple[Array, Array]  #: amounts, and their prices


class _Horizon:
    """The stages of one subsystem's problem. The columns of any matrix here end with the arguments."""

    def __init__(self, form: Lowered, subsystem: Subsystem, proximal: float = 0.0) -> None:
        assert isinstance(form.model, LinearModel)
        self.proximal = proximal
        # Without a weight on what it limits, nothing would hold an unstable model's prediction in.
        self.centres_limits = proximal > 0 and _growth(form, form.model) * form.horizon > math.log(_GROWTH_UNCENTRED)
        self.form, self.model, self.subsystem, self.layout = form, form.model, subsystem, Arguments(form)
        self.own = np.isin(np.arange(len(form.inputs)), subsystem.inputs)

    def free(self, stage: int) -> NDArray[np.int_]:
        """The inputs whose moves at a stage are this subsystem's to choose."""
        return np.flatnonzero(self.own & self.form.moves[stage]) if stage < self.form.horizon else np.zeros(0, int)

    def pick(self, columns: NDArray[np.int_] | list[int], width: int) -> Array:
        rows = np.zeros((len(columns), width))
        rows[np.arange(len(columns)), np.asarray(columns, dtype=int) + width - self.layout.count] = 1
        return rows

    def stage(self, k: int, state: Array, changes: Array) -> _Stage:
        """Evaluate stage k from ``state = [s; last input]`` and the changes of the free inputs."""
        form, layout, width = self.form, self.layout, state.shape[1]
        (s, last), cost, ny = np.vsplit(state, [self.model.size]), form.cost, len(form.outputs)
        u, d, one = last.copy(), self.pick(layout.disturbances(k), width), self.pick([layout.one], width)
        u[self.free(k)] += changes
        residuals = []
        if k < form.horizon:
            others = np.flatnonzero(~self.own & form.moves[k])
            u[others] = self.pick(layout.plans + layout.plan_start[others] + form.moves[:k, others].sum(axis=0), width)
            target = cost.target @ np.vstack([s, self.pick(layout.setpoints(k + 1), width), d, one])
            residuals += [(cost.inputs, k, ny, u - target), (cost.moves, k, ny + len(u), u - last)]
        point = np.vstack([s, u, d])
        if k > 0:
            residuals.append(
                (cost.outputs, k - 1, 0, self.model.outputs @ point - self.pick(layout.setpoints(k), width))
            )
        whole = np.vstack(
            [point, self.pick(np.r_[layout.derived(k), layout.parameters : layout.targets, layout.one], width)]
        )
        squares, priced = whole[:0], (whole[:0], whole[:0])
        if products := form.products:
            counts, square = products.stages[k], np.arange(len(products.left)) < products.squares
            levels = math.sqrt(self.proximal) * u[self.free(k) if self.proximal else []]
            centred = [at for at, limit in enumerate(form.path_limits) if self.centres_limits and k in limit.stages]
            limited = math.sqrt(self.proximal) * self.model.limited[centred] @ whole[:-1]
            squares = np.vstack([products.left[counts & square] @ whole, levels, limited])
            priced = products.left[counts & ~square] @ whole, products.right[counts & ~square] @ whole
        following = np.vstack([self.model.dynamics @ point, u])
        return _Stage(residuals, self.model.limited @ whole[:-1], following, squares, priced)

    def terminal(self, state: Array) -> Array:
        end, layout = self.form.horizon, self.layout
        columns = np.r_[layout.setpoints(end), layout.disturbances(end), layout.one]
        rows = self.form.cost.terminal @ np.vstack([state, self.pick(columns, state.shape[1])])
        if layout.targets < layout.one:
            rows += self.form.cost.terminal_retarget @ self.pick(np.arange(layout.targets, layout.one), state.shape[1])
        return np.asarray(rows)

    def owned(self, first_term: int) -> list[int]:
        """The subsystem's signals in the kind of term that begins at `first_term`."""
        return list(self.subsystem.inputs if first_term else self.subsystem.outputs)


def condense(form: Lowered, subsystem: Subsystem, proximal: float = 0.0) -> Condensed:
    """Condense the problem that `subsystem` solves."""
    horizon = _Horizon(form, subsystem, proximal)
    growth = _growth(form, horizon.model)
    with np.errstate(over="ignore", invalid="ignore"):
        condensed = _forward(horizon, _backward(horizon), _node_span(form, growth))
    _require_determined(form, condensed)
    return condensed


def require_determined(form: Lowered) -> None:
    """Refuse a problem that `condense` would, as far as the backward pass tells."""
    horizon = _Horizon(form, whole_problem(form))
    _growth(form, horizon.model)
    with np.errstate(over="ignore", invalid="ignore"):
        _backward(horizon)


def whole_problem(form: Lowered) -> Subsystem:
    return Subsystem("", *(tuple(range(len(group))) for group in (form.inputs, form.outputs, form.path_limits)))


def _growth(form: Lowered, model: LinearModel) -> float:
    """The logarithm of the model's growth per sample."""
    n = len(form.states)
    growth = math.log(max(1.0, spectral_radius(model.dynamics[:n, :n])))
    held = form.horizon - int(np.flatnonzero(form.moves.any(axis=1))[-1])
    if growth * held > math.log(_GROWTH_HELD):
        raise ProblemError(
            f"the unstable model grows by a factor of 1e{growth * held / math.log(10):.0f} over the {held} stages for "
            "which the inputs are held, and no plan cancels that accurately; lengthen control_horizon or cut horizon"
        )
    return growth


def _node_span(form: Lowered, growth: float) -> int:
    if form.rounds or growth * form.horizon <= 2 * math.log(_GROWTH_OPEN_LOOP):
        return 0
    return max(1, int(math.log(_GROWTH_OPEN_LOOP) / growth))


def _backward(horizon: _Horizon) -> list[Array]:
    """For each stage, the rows that give its z from ``[changes; s; last input; the arguments from r on]``."""
    form, size, count = horizon.form, horizon.layout.r, horizon.layout.count
    to_go = horizon.terminal(np.eye(size, count))
    policies = []
    for k in range(form.horizon, -1, -1):
        free = len(horizon.free(k))
        stage = horizon.stage(k, np.eye(size, free + count, free), np.eye(free, free + count))
        if k < form.horizon:
            to_go = to_go[:, :size] @ stage.following + np.pad(to_go[:, size:], ((0, 0), (free + size, 0)))
        stack = [to_go, stage.squares]
        for weights, row, first, values in stage.residuals:
            owned = horizon.owned(first)
            stack.append(root(weights.at(row)[np.ix_(owned, owned)]) @ values[owned])
        rows = np.vstack(stack)
        rows = np.pad(rows, ((0, max(0, free - len(rows))), (0, 0)))
        effect = np.linalg.norm(rows[:, :free], axis=0)
        if free or len(rows) > 2 * size:
            rows = _triangulate(rows, free + size if len(rows) > 2 * size + free else free)[: max(2 * size, 1) + free]
        for index, own, whole in zip(horizon.free(k), np.abs(np.diag(rows)), effect, strict=False):
            if not own > _NO_EFFECT * whole:
                raise _undetermined(form, int(index), k)
        policies.append(rows[:free])
        to_go = rows[free:, free:]
        to_go = to_go[to_go[:, :size].any(axis=1)]  # the other rows are a cost that no move can change
    return policies[::-1]


def _triangulate(rows: Array, columns: int) -> Array:
    """Rotate `rows` so that their first `columns` columns are upper triangular."""
    if not columns:
        return rows
    rows = rows[np.argsort(-np.abs(rows[:, :columns]).max(axis=1), kind="stable")]  # large rows first spares the small
    rotation, triangle = np.linalg.qr(rows[:, :columns], mode="complete")
    return np.hstack([triangle, rotation.T @ rows[:, columns:]])


def _forward(horizon: _Horizon, policies: list[Array], node_span: int) -> Condensed:
    form, size, nu = horizon.form, horizon.layout.r, len(horizon.form.inputs)
    variables = sum(len(policy) for policy in policies)
    state = np.eye(size, variables + horizon.layout.count, variables)
    rows: list[tuple[int, int, Array]] = []
    residuals, terms, chosen = [state[:0]], [], 0
    prices = np.zeros((variables, horizon.layout.count if form.products else 0))
    for k, policy in enumerate(policies):
        free = len(policy)
        departure = np.eye(free, state.shape[1], chosen) - policy[:, free : free + size] @ state
        departure[:, variables + size :] -= policy[:, free + size :]
        changes = solve_triangular(policy[:, :free], departure, check_finite=False) if free else departure
        stage, chosen = horizon.stage(k, state, changes), chosen + free
        rows += [(index, k, stage.following[size - nu + index].copy()) for index in horizon.free(k)]
        rows += [
            (2 * nu + at, k, stage.limited[at]) for at in horizon.subsystem.limits if k in form.path_limits[at].stages
        ]
        if node_span and k and k % node_span == 0:
            rows += [(len(form.limits), k, row) for row in state[: len(form.states)]]
        for _, row, first, values in stage.residuals if form.tunable else ():
            owned = [index for index in horizon.owned(first) if values[index, :variables].any()]
            residuals.append(values[owned])
            terms += [row * (len(form.outputs) + 2 * nu) + first + index for index in owned]
        if form.tunable:
            residuals.append(stage.squares)
            terms += [-1] * len(stage.squares)
        if form.products:
            prices += stage.priced[0][:, :variables].T @ stage.priced[1][:, variables:] / 2
        if k == form.horizon and form.tunable:
            residuals.append(horizon.terminal(state))
            terms += [-1] * len(form.cost.terminal)
        state = stage.following
    rows.sort(key=lambda row: row[:2])
    limits = np.array([row[0] for row in rows])
    values, weighed = np.array([row[2] for row in rows]), np.vstack(residuals)
    for matrix in (values, weighed) if form.products else ():  # the prices move the optimum, which is to stay at z = 0
        matrix[:, variables:] -= matrix[:, :variables] @ prices
    return Condensed(
        variables=variables,
        rows=values,
        limits=np.where(limits < len(form.limits), limits, -1),
        stages=np.array([row[1] for row in rows]),
        node_span=node_span,
        residuals=weighed,
        terms=np.array(terms, dtype=int),
        prices=prices,
        proximal=horizon.proximal,
        proximal_rows=int((limits < len(form.limits)).sum()) if horizon.centres_limits else variables,
    )


def heaviest_weight(form: Lowered) -> float:
    cost, declared = form.cost, (form.products.slope, form.products.curvature) if form.products else ()
    return (
        max(*(float(weights.diagonal.max()) for weights in (cost.outputs, cost.inputs, cost.moves)), *declared) or 1.0
    )


def _require_determined(form: Lowered, condensed: Condensed) -> None:
    """Refuse a Hessian that is singular but for rounding: a unit of cost would then buy an enormous move."""
    reach = np.nan_to_num(
        np.linalg.norm(condensed.rows[: condensed.variables, : condensed.variables], axis=1), nan=np.inf
    )
    worst = int(np.argmax(reach))
    if not reach[worst] < math.sqrt(_WORST_CONDITION / heaviest_weight(form)):
        raise _undetermined(form, int(condensed.limits[worst]), int(condensed.stages[worst]))


def _undetermined(form: Lowered, index: int, stage: int) -> ProblemError:
    signal = form.inputs[index]
    return ProblemError(
        f'Input "{signal.name}": the cost does not determine its move at stage {stage} (the Hessian is singular); '
        f"add move_weight={1e-4 * heaviest_weight(form) / signal.scale**2:.0e} or more"
    )
