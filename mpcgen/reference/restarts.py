"""A `Reference`'s estimate, and its state as the records that compiled controllers read and write too.

A state may go to another build of the same model. If the new controller:

- declares other limits, weights, targets or parameters: its declaration holds, except for what was changed at run time.
  Each end of a limit counts alone. A setting that equals the old declaration counts as unchanged.
- had settings changed before `set_state`: they go back to its declaration.
- has another horizon: a list by stage is cut, or its last value is repeated.
- has its offsets on other signals, as another horizon or estimator may: the state and the offsets move together, so
  that a linear model predicts as before. A nonlinear one keeps its outputs and their present change. The covariance
  starts anew.
- does not estimate a parameter that was estimated: it keeps the estimated value.
- has limits that leave out an estimated value: it takes the nearer limit, with a `RuntimeWarning`: the inputs may bump.
- has no place for a setting, as for a weight without `tunable`: it takes the rest, and a `RuntimeWarning` names the
  setting.
- cannot make up for an offset (under `FullState`, or one on a linear model's state): it takes the rest, with the same
  warning. In the second case it takes the plant to be at rest.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mpcgen.model import defaults, saving
from mpcgen.model.restatement import as_solved, sampled_matrices
from mpcgen.problem.limits import limit_table
from mpcgen.problem.structure import movable_targets
from mpcgen.reference import solutions
from mpcgen.reference.adaptive import AdaptiveModel
from mpcgen.reference.iteration import Iteration
from mpcgen.reference.law import Array
from mpcgen.reference.limits import Limit, Limits
from mpcgen.reference.memory import memory_of, put, rows
from mpcgen.reference.nonlinear import NonlinearMPC
from mpcgen.reference.objective import Objective, Term
from mpcgen_runtime.saved import Estimate, Records

NO_LIMIT = 1e30  #: stands for infinity, which JSON lacks
_AT_REST, _CLOSED, _OPEN = range(3)


class Restarts:
    """Reads and writes the attributes of one `Reference`."""

    def __init__(self, reference: Any) -> None:
        self.reference, self.law, self.problem = reference, reference._law, as_solved(reference._problem)
        stage = -1 if reference._sample_passed or reference._prepared else 0
        self.memory = memory_of(self.problem, self.law, stage)
        self.adaptive = isinstance(getattr(self.law, "model", None), AdaptiveModel)

    def _moment(self) -> tuple[Array, Array]:
        """Return the input and the disturbance under which the estimate holds."""
        own = self.reference
        return own._earlier_u if own._sample_passed else own._last_u, own._last_d

    def estimate(self) -> Estimate:
        """Return what the law believes."""
        with np.errstate(all="ignore"):
            return Estimate(*self.memory.believed(*self._moment()), self.reference._parameters.copy())

    def save(self) -> Records:
        """Return the state. A part of it that is not finite is left out, and starts anew."""
        own, records = self.reference, Records(saving.identity(self.problem))
        put(records, "last/u", own._last_u)
        put(records, "last/d", own._last_d)
        self._save_settings(records)
        for write in (self._save_estimate, self._save_solution):
            with np.errstate(all="ignore"):
                write(part := Records())
            if not all(np.isfinite(values).all() for values in part.values()):
                break
            records.update(part)
        return records

    def _save_estimate(self, records: Records) -> None:
        own, law = self.reference, self.law
        put(records, "estimate/phase", _CLOSED if own._sample_passed else _OPEN if own._prepared else _AT_REST)
        if own._sample_passed:
            put(records, "estimate/earlier u", own._earlier_u)
        self.memory.save(records, *self._moment())
        for parameter, value in zip(self.problem.parameters, own._parameters, strict=True):
            if parameter.estimate and law.taken is None:
                put(records, f"estimate/{saving.label('parameter', parameter.name)}", value)
        for name, stages, declared in self._matrices():
            if own._sample_passed and (stages[-1] != declared).any():
                put(records, f"estimate/last matrix {name}", stages[-1])
        if own._prepared and own._y.good(own._prepared[0]) and own._d.good(own._prepared[1]):
            ahead = own.horizon if self.problem.preview else 1
            put(records, "prepared/r", own._prepared[0][:ahead])
            put(records, "prepared/d", own._prepared[1][:ahead])

    def _save_solution(self, records: Records) -> None:
        if isinstance(self.law, Iteration):
            solutions.save(records, self.law, self.reference._sample_passed)

    def _save_settings(self, records: Records) -> None:
        own, declared = self.reference, Objective(self.problem)
        for limit, as_declared in zip(own._limits.all, Limits(self.problem).all, strict=True):
            for key, ends, original in zip(_keys(limit), limit.range(), as_declared.range(), strict=True):
                if (ends != original).any():
                    ends = ends / (self.problem.dt if limit.kind == "Rate" else 1)
                    put(records, key, _needed(np.clip(ends, -NO_LIMIT, NO_LIMIT)))
        for (key, term, at), (_, as_tuned, _) in zip(
            self._weights(own._objective), self._weights(declared), strict=True
        ):
            if (term.table[:, at] != as_tuned.table[:, at]).any():
                put(records, key, _needed(term.table[term.counted[:, at], at]))
        for key, at in self._targets():
            if (own._objective.targets[:, at] != declared.targets[:, at]).any():
                put(records, key, _needed(own._objective.targets[:, at]))
        values = own._parameters.copy()
        if isinstance(self.law, NonlinearMPC):
            values[self.law.estimated.index] = self.law.estimated.first
        for parameter, value in zip(self.problem.parameters, values, strict=True):
            if value != parameter.nominal:
                put(records, f"settings/{saving.label('parameter', parameter.name)}", value)
        for name, stages, original in self._matrices():
            if (stages[:-1] != original).any():
                put(records, f"settings/matrix {name}", _needed(stages[:-1]))

    def _weights(self, objective: Objective) -> Iterator[tuple[str, Term, int]]:
        for field, kind, term, names in (
            ("weight", "output", objective.tracking, objective.output_names),
            ("weight", "input", objective.effort, objective.input_names),
            ("move_weight", "input", objective.movement, objective.input_names),
        ):
            for at, name in enumerate(names if self.problem.tunable else ()):
                yield f"settings/{field} of {saving.label(kind, name)}", term, at

    def _targets(self) -> Iterator[tuple[str, int]]:
        for at in np.flatnonzero(movable_targets(self.problem)).tolist():
            yield f"settings/target of {saving.label('input', self.problem.inputs[at].name)}", at

    def _matrices(self) -> Iterator[tuple[str, Array, Array]]:
        """Yield each matrix of an adaptive model: by stage with the past sample's last, and as declared."""
        for name, declared in zip("ABC", sampled_matrices(self.problem) if self.adaptive else (), strict=False):
            yield name, self.law.model.matrices[name], declared

    def restore(self, records: Records) -> str | None:
        """Write a state into a new `Reference`, or raise ValueError. Return the key of a record that has no place."""
        own = self.reference
        records.require_model(Records(saving.identity(self.problem)))
        u, d = self._last(records, "last/u", own._u), self._last(records, "last/d", own._d)
        unplaced = Records({key: values for key, values in records.items() if key.startswith("settings/") and values})
        self._take_settings(unplaced)
        own.reset()
        cut = self._take_estimated_parameters(records)
        lost = None
        if "estimate/phase" in records:
            with np.errstate(all="ignore"):
                lost = self._take_estimate(records, u, d)
        own._last_u, own._last_d = u, d
        return lost or cut or next(iter(unplaced), None)

    @staticmethod
    def _last(records: Records, key: str, signals: Any) -> Array:
        values = np.array(records.get(key, []))
        if values.shape != signals.nominal.shape or not signals.good(values):
            raise records.unusable(key)
        return values

    def _take_estimate(self, records: Records, u: Array, d: Array) -> str | None:
        own, law = self.reference, self.law
        x, earlier = rows(records, "estimate/x", 1, len(own.states)), rows(records, "estimate/earlier u", 1, len(u))
        law.reset_state(own._x.nominal if x is None else x[0], u, d)
        own._sample_passed = passed = records["estimate/phase"] == [_CLOSED]
        own._earlier_u = earlier = u if earlier is None else earlier[0]
        for name, stages, declared in self._matrices():
            last = rows(records, f"estimate/last matrix {name}", 1, declared.size)
            stages[-1] = stages[0] if not passed else declared if last is None else last.reshape(declared.shape)
        lost = memory_of(self.problem, law, -1).load(records, earlier, d)
        if isinstance(law, Iteration):
            solutions.load(records, law, passed, earlier)
            r, ahead = (
                rows(records, "prepared/r", own.horizon, len(own.outputs)),
                rows(records, "prepared/d", own.horizon, len(d)),
            )
            if r is not None:
                own._prepared = own._gains.to_v(r), np.tile(d, (own.horizon, 1)) if ahead is None else ahead
        return lost

    def _take_settings(self, records: Records) -> None:
        """Take each setting that has a place out of the records."""
        own, objective = self.reference, self.reference._objective
        for limit in own._limits.all:
            self._take_limit(records, limit)
        for key, term, at in self._weights(objective):
            if (weights := _taken(records, key, int(term.counted[:, at].sum()))) is not None:
                if (weights < 0).any():
                    raise records.unusable(key)
                term.table[term.counted[:, at], at] = weights[:, 0]
        objective.revision += 1
        for key, at in self._targets():
            if (targets := _taken(records, key, own.horizon)) is not None:
                _attempt(key, own.set_target, own.inputs[at], targets[:, 0])
        for parameter in self.problem.parameters:
            if (value := _taken(records, f"settings/{saving.label('parameter', parameter.name)}", 1)) is not None:
                own.set_parameters(**{parameter.name: _within_limits(parameter, value.item())})
        for name, _, declared in self._matrices():
            count = own.horizon + (name == "C")
            if (stages := _taken(records, key := f"settings/matrix {name}", count, declared.size)) is not None:
                _attempt(key, self.law.model.change, {name: stages.reshape(count, *declared.shape)})

    def _take_limit(self, records: Records, limit: Limit) -> None:
        ends, taken, is_rate = limit.range(), None, limit.kind == "Rate"
        for side, key in enumerate(_keys(limit)):
            if len(records.get(key, ())) > 1 and (is_rate or self.reference._limits.fixed_law):
                raise records.unusable(key)
            if (values := _taken(records, key, len(limit.stages))) is not None:
                values = np.where(np.abs(values) < NO_LIMIT, values, np.copysign(np.inf, values))[:, 0]
                ends[side], taken = values * (self.problem.dt if is_rate else 1), key
                setattr(limit, ("min", "max")[side], ends[side].tolist() if len(_needed(values)) > 1 else ends[side, 0])
        low, high = ends
        if (
            taken
            and not ((low <= high) & (low < np.inf) & (high > -np.inf) & (not is_rate or low[0] <= 0 <= high[0])).all()
        ):
            raise records.unusable(taken)

    def _take_estimated_parameters(self, records: Records) -> str | None:
        """A parameter that was estimated keeps that value, whether or not this controller goes on estimating it.

        Return the key of one that this controller's limits have cut.
        """
        margins, cut = {each.index: each.margin for each in defaults(self.problem).estimated}, None
        for at, parameter in enumerate(self.problem.parameters):
            if value := records.get(key := f"estimate/{saving.label('parameter', parameter.name)}"):
                self.reference._parameters[at] = kept = _within_limits(parameter, value[0])
                cut = cut or (key if abs(kept - value[0]) > margins.get(at, 0) else None)
        return cut


def _keys(limit: Limit) -> list[str]:
    return [f"settings/{end} of {saving.label(limit.kind, limit.name)}" for end in ("min", "max")]


def _needed(values: Array) -> Array:
    """Drop the rows that only repeat the one before, up to the end."""
    differs = np.flatnonzero((values != values[-1]).reshape(len(values), -1).any(axis=1))
    return values[: differs.max(initial=-1) + 2]


def _taken(records: Records, key: str, count: int, width: int = 1) -> Array | None:
    values = rows(records, key, count, width)
    records.pop(key, None)
    return values


def _attempt(key: str, change: Any, *arguments: Any) -> None:
    try:
        change(*arguments)
    except ValueError:
        raise Records.unusable(key) from None


def _within_limits(parameter: Any, value: float) -> float:
    return float(np.clip(value, *limit_table(parameter)[0])) if parameter.estimate else value
