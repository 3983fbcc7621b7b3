"""The Kalman filter of a linear model: its steady gain, and its covariance when readings come and go.

While an analyser gives no result, the estimate grows less certain, so its next result should count for more. A fixed
gain cannot do that. With an intermittent sensor, `Kalman` therefore carries the covariance `P` of a linear model's
estimate, as the extended filter always does:

    P = A P A' + Q                                                   at each sample
    L = P c' / (c P c' + R),  estimate += L error,  P -= L c P       for each reading that arrived

Here `c` is that output's row, and `Q` and `R` are the variances of the noises. A bad sample counts as one with no
readings. An output without a sensor is left out of the filter's design, and of every correction. In C, `P` is stored as
factors `L D L'`, so that rounding cannot make it indefinite.

In an endless gap `P` could overflow, so it is bounded. The variance `c P c'` of a missing reading may reach 1e6 squared
scales, or 100 in the extended filter. Past that, the filter takes the expected value as a reading, with the `R` that
brings the variance back to the bound. Below it, the filter is the textbook's.

`P` starts as follows.

- After `reset(x=)`, or at rest with every reading: the steady filter's, before a measurement. So the gain is the steady
  one until a reading is missed.
- At rest, with a reading missing: that, plus the doubt about which steady state it is. Before the other readings narrow
  it, this has a standard deviation of one scale on each offset, and of 100 along each integrator. The missing outputs
  get their likeliest values.
- After `reset()`, if the first sample with any reading has them all: that of the time-varying gains. If no reading is
  missed during those, the steady one follows.
- After `reset()`, if that sample lacks one: the covariance that those gains start from, and the usual correction moves
  the state. If the readings confirm the start at nominal, `P` goes on from the steady one.

The other estimators place the state by the readings that there are. At rest with a reading missing, the extended filter
first finds the steady state without offsets, and goes on from there.
"""

import numpy as np

from mpcgen.model import starting
from mpcgen.reference.algebra import riccati
from mpcgen.reference.law import Array
from mpcgen.reference.linear_model import LinearModel


class Filter:
    """The filter, with states in units of their scales and measurements in units of their noise.

    Its gains are over `z`. Past inputs and disturbances are known, so their rows are zero. A *root* of a covariance P
    is any matrix with ``root @ root.T == P``.
    """

    def __init__(
        self,
        model: LinearModel,
        process_noise: Array,
        offset_noise: Array,
        measurement_noise: Array,
        measured: np.ndarray,
    ) -> None:
        self.uncertain = uncertain = np.concatenate([model.x, model.offsets, *model.lines])
        self.size, self.scale, self.measurement_noise = model.size, model.scale[uncertain], measurement_noise
        noise = np.zeros((model.size, model.size))
        noise[np.ix_(model.x, model.x)] = model.inverse * process_noise
        noise[model.offsets, model.offsets] = offset_noise
        self.noise = self.scaled(noise)
        self.A = model.A[np.ix_(uncertain, uncertain)] * self.scale / self.scale[:, None]
        self.C = model.sensor()[0][:, uncertain] * self.scale * (measured / measurement_noise)[:, None]
        self.Q = self.noise @ self.noise.T
        self.steady = np.zeros_like(self.Q)  # without noise, a stable model is known exactly in the end
        if self.Q.any() or np.abs(np.linalg.eigvals(self.A)).max(initial=0) >= 1:
            self.steady = riccati(self.A.T, self.C.T, self.Q, np.eye(len(self.C)), np.zeros(self.C.T.shape))

    def scaled(self, spread: Array) -> Array:
        """Turn a root over `z` into one in the filter's own units."""
        return np.asarray(spread[self.uncertain] / self.scale[:, None])

    def steady_gain(self) -> Array:
        """Return the gain that the filter settles on."""
        return self._over_z(self._best(self.steady))

    def steady_root(self) -> Array:
        """Return a root of the covariance that it settles on, before a measurement."""
        size = np.sqrt(np.diag(self.steady).clip(min=1e-300))
        variances, directions = np.linalg.eigh(self.steady / size / size[:, None])
        return np.asarray(size[:, None] * directions * np.sqrt(variances.clip(min=0)))

    def placed_root(self, spread: Array, first: Array) -> Array:
        """Return a root of the covariance after the gain `first`, when `z` starts with the root `spread`."""
        root, gain = self.scaled(spread), self.scaled(first) * self.measurement_noise
        return np.hstack([root - gain @ self.C @ root, gain])

    def later_gains(self, spread: Array, first: Array, count: int) -> list[Array]:
        """Return the gains that follow `first`, while every reading arrives."""
        root = self.placed_root(spread, first)
        covariance, gains = root @ root.T, []
        for _ in range(count):
            covariance = self.A @ covariance @ self.A.T + self.Q
            gain = self._best(covariance)
            kept = np.eye(len(self.A)) - gain @ self.C
            covariance = kept @ covariance @ kept.T + gain @ gain.T
            gains.append(self._over_z(gain))
        return gains

    def predicted(self, root: Array) -> Array:
        """Carry a root over one sample."""
        return np.asarray(np.linalg.qr(np.hstack([self.A @ root, self.noise]).T, mode="r")).T

    def corrected(self, root: Array, errors: Array, output_scale: Array) -> tuple[Array, Array]:
        """Take the readings' errors in turn, where NaN is no reading. Return the new root, and the change in `z`."""
        change, step = np.zeros(self.size), np.zeros(len(self.A))
        most = starting.MOST_VARIANCE * (output_scale / self.measurement_noise) ** 2
        for row, error, bound in zip(self.C, errors / self.measurement_noise, most, strict=True):
            seen = row @ root
            variance, noise = seen @ seen, 1.0
            if np.isnan(error):
                if not variance > bound:
                    continue
                noise = bound * variance / (variance - bound)  # of a reading that would leave just the bound
            gain = root @ seen / (variance + noise)
            root = np.column_stack([root - np.outer(gain, seen), gain * np.sqrt(noise)])  # Joseph's form
            step += 0 if np.isnan(error) else gain * (error - row @ step)
        change[self.uncertain] = step * self.scale
        return root, change

    def _best(self, covariance: Array) -> Array:
        return np.linalg.solve(self.C @ covariance @ self.C.T + np.eye(len(self.C)), self.C @ covariance).T

    def _over_z(self, gain: Array) -> Array:
        whole = np.zeros((self.size, len(self.C)))
        whole[self.uncertain] = gain * self.scale[:, None] / self.measurement_noise
        return whole
