"""Estimating a nonlinear model's state and offsets.

A start at rest begins from a state whose outputs are `y`, and runs Newton's method towards a steady state: for the
state alone under `OutputBias`, and with the offsets and `y` under `Kalman`. A step can land where a state has lost its
own slope, as below the bottom of a tank. If it is over 1e-3 scales, it is then halved. If there is no steady state to
be found, the starting point stays.
"""

import numpy as np

from mpcgen.model import defaults, model_states, starting
from mpcgen.model.restatement import adapts
from mpcgen.problem import RTI, Problem
from mpcgen.problem.sensors import measured_outputs
from mpcgen.problem.structure import nominals
from mpcgen.reference.adaptive import AdaptiveModel
from mpcgen.reference.delays import MeasurementDelays
from mpcgen.reference.law import Array
from mpcgen.reference.nonlinear_model import NonlinearModel
from mpcgen.reference.parameters import EstimatedParameters
from mpcgen.reference.state_search import StateSearch


class NonlinearEstimator:
    """Output bias, the extended Kalman filter, or the full state. A missing reading is NaN.

    `z` is the model's `s`, the outputs' past, and some parameters.
    """

    def __init__(self, problem: Problem, parameters: Array) -> None:
        self.model = model = (AdaptiveModel if adapts(problem) else NonlinearModel)(problem, parameters)
        self.delays, self.settings = MeasurementDelays(problem), defaults(problem)
        self.x0 = nominals(model_states(problem))
        self.filtering = self.settings.estimator == "kalman"
        self.sensors = measured_outputs(problem)
        ends = model.size + np.cumsum(self.delays.depth)
        self.lines = [np.arange(end - depth, end) for end, depth in zip(ends, self.delays.depth, strict=True)]
        self.estimated, self.at_parameters = EstimatedParameters(problem, parameters), slice(ends[-1], None)
        self.z = np.zeros(ends[-1] + self.estimated.count)
        self.covariance = np.zeros((len(self.z), len(self.z)))
        self.taken: int | None = None  # 0 from a plain reset up to the first measurement
        self.predicted = self.s.copy()  # as it was before the last correction

    @property
    def s(self) -> Array:
        """The estimate of the state and the offsets."""
        return self.z[: self.model.size]

    def reset(self, u: Array, y: Array, d: Array, given: bool) -> None:
        """Start from a steady state near the given point, if there is one; or else from the nominal state."""
        s = self._without_offsets(self.x0)
        if given:
            s = self._without_offsets(self._search(s, y, d).find(at_rest=False))
            if self.filtering and np.isnan(y[self.sensors]).any():
                s = self._steady_state(s, u, np.nan * y, d)  # for whatever the readings leave open
            s = self._steady_state(self._fit_parameters(s, u, y, d), u, y, d)
        else:
            self.estimated.values = self.estimated.first
        self.begin(s, u, d)
        self.estimated.begin(at_rest=given)
        if given and self.settings.estimator == "state":
            self.z[: self.model.nx] = s if (x := self._state_with(y, d)) is None else x
        elif given and not self.filtering:
            self._correct(y, d)
        self.taken = 0 if starting.places_state(self.model.problem) and not given else None

    def reset_state(self, x: Array, u: Array, d: Array) -> None:
        """Start from a known state, with no offsets."""
        self.begin(self._without_offsets(x), u, d)
        self.estimated.begin()
        self.taken = None

    def begin(self, s: Array, u: Array, d: Array) -> None:
        """Start from `s`, as if the outputs and the flows had always been as they are."""
        self.z[: self.model.size], self.z[self.at_parameters] = s, self.estimated.values
        for line, output in zip(self.lines, self.model.output(s[None], d[None])[0][0], strict=True):
            self.z[line] = output
        self.delays.reset(u, d)
        if self.filtering:
            self.covariance = self._variances(self.settings.state_scale, self.estimated.spread)

    def restart_parameter(self, index: int) -> None:
        """Start a parameter's estimate, if it has one, from the value that the model has just been given."""
        for k in np.flatnonzero(self.estimated.index == index):
            at = self.at_parameters.start + k
            self.z[at] = self.estimated.first[k] = self.estimated.values[k]
            self.covariance[at], self.covariance[:, at] = 0, 0
            self.covariance[at, at] = self.estimated.spread[k] ** 2

    def use_parameters(self) -> None:
        """Give the model the estimates of its parameters."""
        self.estimated.values = self.z[self.at_parameters]

    def predict(self, u: Array, d: Array) -> None:
        """Carry the estimate over the past sample."""
        model, n = self.model, self.model.size
        past = model.at_stages(d[None], [-1])
        (following,), (slope,) = model.advance(self.s[None], u[None], past, self.filtering)
        (output,), (output_slope,) = model.output(self.s[None], past, self.filtering)
        z, F, q = self.z.copy(), np.zeros_like(self.covariance), self.at_parameters
        z[:n], F[:n, :n], F[q, q] = following, slope[:, :n], np.eye(self.estimated.count)
        F[:n, q], by_parameters = self._state_slopes(self.s, u, d), self._output_slopes(self.s, d)
        for i, line in enumerate(self.lines):
            if len(line):
                z[line] = np.append(output[i], self.z[line[:-1]])
                F[line[0], :n], F[line[0], q], F[line[1:], line[:-1]] = output_slope[i], by_parameters[i], 1
        self.z = z
        self.delays.record(u, d)
        if self.filtering:
            self.covariance = F @ self.covariance @ F.T + self._variances(self.settings.process_noise, 0)
            if self.estimated.count:
                self.estimated.advance_sensitivity(F[: model.nx, : model.nx], F[: model.nx, q])
                self.estimated.weigh_excitation(output_slope[:, : model.nx], by_parameters)
            self.estimated.let_drift(self.z, self.covariance)

    def correct(self, y: Array, u: Array, d: Array) -> None:
        """Take in a measurement."""
        self.predicted = self.s.copy()
        if self.settings.estimator == "state":
            self.z[: self.model.nx] = np.nan if (x := self._state_with(y, d)) is None else x
            return
        if self.taken == 0 and not np.isnan(y).all():
            self._place(y, d)
            self.taken = None
        self._correct(y, d)
        if self.estimated.count:
            self.z = self.estimated.projected(self.z, self.covariance)
            if not isinstance(self.settings.solver, RTI):  # whose QP was prepared before the measurement
                self.use_parameters()
                self.predicted = self.s.copy()

    def expected(self, u: Array, d: Array) -> Array:
        """Return the measurement that is expected now."""
        return self._expected(d)[0]

    def outputs_at(self, x: Array, u: Array, d: Array) -> Array:
        """Return the outputs at a known state."""
        return np.asarray(self.model.output(self._without_offsets(x)[None], d[None])[0][0])

    def skip(self) -> None:
        """Go without a measurement."""

    def is_finite(self) -> bool:
        """Tell whether the estimate is still usable."""
        return bool(np.isfinite(self.z).all() and np.isfinite(self.covariance).all())

    def _without_offsets(self, x: Array) -> Array:
        return np.append(x, np.zeros(self.model.size - len(x)))

    def _search(self, s: Array, y: Array, d: Array) -> StateSearch:
        return StateSearch(self.model, s, y, d, np.ones(len(y), dtype=bool))

    def _state_with(self, y: Array, d: Array) -> Array | None:
        """Return the state that has these readings, and the predicted outputs where they are missing."""
        if np.isnan(y).all():
            return self.s
        y = np.where(self.sensors & np.isnan(y), self._expected(d)[0], y)
        found = self._search(self.s, y, d).invert()
        return self._search(self.x0, y, d).invert() if found is None else found

    def _place(self, y: Array, d: Array) -> None:
        """Move the state, and the outputs on their way to the sensors, to explain the first measurement."""
        model, error = self.model, y - self._expected(d)[0]
        if np.abs(error / self.settings.output_scale)[~np.isnan(y)].max() > starting.CONFIRMED:
            before = model.output(self.s[None], d[None])[0][0]
            self.z[: model.nx] = self._search(self.s, before + error, d).find(at_rest=False)
            for line, change in zip(self.lines, model.output(self.s[None], d[None])[0][0] - before, strict=True):
                self.z[line] += change

    def _expected(self, d: Array) -> tuple[Array, Array]:
        """Return the expected measurement, and its slopes by `z`."""
        model, n = self.model, self.model.size
        (output,), (output_slope,) = model.output(self.s[None], d[None], self.filtering)
        expected, H = model.offsets["output"] @ self.s, np.zeros((model.ny, len(self.z)))
        H[:, :n], by_parameters = model.offsets["output"], self._output_slopes(self.s, d)
        for i, line in enumerate(self.lines):
            whole, fraction = self.delays.age(i)
            for age, share in ((whole, 1 - fraction), (whole + 1, fraction)):
                if age == 0:
                    expected[i] += share * output[i]
                    H[i, :n] += share * output_slope[i]
                    H[i, self.at_parameters] += share * by_parameters[i]
                elif share:
                    expected[i] += share * self.z[line[age - 1]]
                    H[i, line[age - 1]] += share
        return expected, H

    def _correct(self, y: Array, d: Array) -> None:
        expected, H = self._expected(d)
        missing, noise = np.isnan(y), self.settings.measurement_noise
        if not self.filtering:
            self.z[: self.model.size] += self.model.offsets["output"].T @ np.where(missing, 0, y - expected)
            return
        self.estimated.follow_scatter(y - expected)
        H, errors = H / noise[:, None], (y - expected) / noise
        if not missing.any() and (self.estimated.shares == 1).all():
            self.z = self.z + self._gain(H) @ errors
            return
        change, most = (
            np.zeros(len(self.z)),
            starting.MOST_EXTENDED_VARIANCE * (self.settings.output_scale / noise) ** 2,
        )
        for i in np.flatnonzero(self.sensors):
            if not missing[i]:
                change += self._gain(H[[i]])[:, 0] * (errors[i] - H[i] @ change)
            elif (variance := H[i] @ self.covariance @ H[i]) > most[i]:
                self._gain(H[[i]] * np.sqrt(1 / most[i] - 1 / variance))  # a reading that would leave just the bound
        self.z = self.z + change

    def _gain(self, H: Array) -> Array:
        """Return the gain for readings in units of their noise, and take them into the covariance in Joseph's form."""
        try:
            gain = np.linalg.solve(H @ self.covariance @ H.T + np.eye(len(H)), H @ self.covariance).T
        except np.linalg.LinAlgError:
            gain = np.full(H.T.shape, np.nan)
        gain[self.at_parameters] *= self.estimated.shares[:, None]
        kept = np.eye(len(self.z)) - gain @ H
        self.covariance = kept @ self.covariance @ kept.T + gain @ gain.T
        return np.asarray(gain)

    def _variances(self, on_states: Array, on_parameters: Array | float) -> Array:
        deviations = np.zeros(len(self.z))
        deviations[: self.model.size] = np.append(on_states, self.settings.offset_noise)
        deviations[self.at_parameters], deviations[list(self.estimated.standby.values())] = on_parameters, 0
        return np.diag(deviations**2)

    def _state_slopes(self, s: Array, u: Array, d: Array) -> Array:
        """Return the slopes of the next `s` by the estimated parameters."""
        return self.estimated.slopes(lambda: self.model.advance(s[None], u[None], d[None])[0][0], len(s))

    def _output_slopes(self, s: Array, d: Array) -> Array:
        """Return those of the outputs."""
        return self.estimated.slopes(lambda: self.model.output(s[None], d[None])[0][0], self.model.ny)

    def _fit_parameters(self, s: Array, u: Array, y: Array, d: Array) -> Array:
        """Let the estimated parameters explain a plant at rest, as far as their limits allow. Return its `s`."""
        estimated, before = self.estimated, self.estimated.values
        if not estimated.count:
            return s
        found = self._steady_state(s, u, y, d, fitting=True)
        estimated.values = before if found is s else np.clip(estimated.values, estimated.low, estimated.high)
        return found

    def _steady_state(self, start: Array, u: Array, y: Array, d: Array, fitting: bool = False) -> Array:
        """Run Newton's method with least-norm steps, in units of the scales. Return `start` if it does not converge.

        If `fitting`, the parameters that a plant at rest shows are unknowns in place of their standby offsets.
        """
        model, nx, n, estimated = self.model, self.model.nx, self.model.size, self.estimated
        point, scale = np.append(start, estimated.values), np.append(model.scale, estimated.scale)
        free = np.append(np.arange(n) < (n if self.filtering else nx), estimated.steady & fitting)
        free[list(estimated.standby.values())] = not fitting
        free[nx:] &= not np.isnan(y).all()
        s, step, had_slope = point[:n], np.zeros(free.sum()), np.zeros(nx, dtype=bool)
        for _ in range(50):
            estimated.values = point[n:]
            (following,), (slope,) = model.advance(s[None], u[None], d[None], True)
            error, J, size = (following - s)[:nx], slope[:nx, :n] - np.eye(nx, n), model.scale[:nx]
            if self.filtering:
                (output,), (output_slope,) = model.output(s[None], d[None], True)
                error = np.append(error, output + model.offsets["output"] @ s - y)
                J = np.vstack([J, output_slope + model.offsets["output"]])
                size = np.append(size, self.settings.output_scale)
                J = np.hstack([J, np.vstack([self._state_slopes(s, u, d)[:nx], self._output_slopes(s, d)])])
                error[nx:][np.isnan(y)], J[nx:][np.isnan(y)] = 0, 0
            if not (np.isfinite(error).all() and np.isfinite(J).all()):
                break
            # A tank is at rest at any level below its bottom. A step onto such a plateau is halved, to find its edge.
            if np.any(had_slope & (np.abs(np.diag(J)[:nx]) < 1e-9) & (np.abs(step[:nx]) > 1e-3)):
                step /= 2
                point[free] += step * scale[free]
                continue
            had_slope = np.abs(np.diag(J)[:nx]) > 1e-7
            step = np.linalg.lstsq((J * scale / size[:, None])[:, free], error / size, rcond=1e-9)[0]
            point[free] -= step * scale[free]
            if np.abs(error / size).max() < 1e-10:
                estimated.values = point[n:]
                return s
        return start
