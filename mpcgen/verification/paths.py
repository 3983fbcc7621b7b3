"""The step response of each path of a linear model, worked out in the form in which the user gave it."""

from decimal import Context, Decimal, localcontext
from typing import Any

import numpy as np
from scipy.linalg import expm, matrix_balance

from mpcgen.problem import StateSpace, TransferFunction
from mpcgen.reference.law import Array


def step_response(path: TransferFunction | float, times: Array, period: float | None) -> Array:
    """Return a path's response to a unit step at time 0, without its dead time. `period` is None if continuous."""
    if not isinstance(path, TransferFunction):
        return np.full(len(times), float(path))
    given = path._given
    if isinstance(given, StateSpace):
        through = 0.0 if given.D is None else given.D.item()
        return (given.C @ transitions(given.A, given.B, times, period)[1])[:, 0, 0] + through
    if period is not None:
        counts = np.rint(times / period).astype(int)
        return _filtered(path, counts.max() + 1)[counts]
    A, B, C, D = _companion(path) if given is None else _chain(*given)
    return np.real(transitions(A, B[:, None], times, None)[1][:, :, 0] @ C + D)


def transitions(A: Any, B: Any, times: Array, period: float | None) -> tuple[Any, Any]:
    """Return, for each time, the matrices that give the state from its start and from an input that is held."""
    n, m = B.shape
    joint = np.block([[A, B], [np.zeros((m, n)), np.eye(m) * (period is not None)]])
    joint, (scale, _) = matrix_balance(joint, permute=False, separate=True)
    powers, last, strides = [np.eye(n + m)], 0.0, {}
    for time in times:
        gap = float(f"{time - last:.13g}")  # The times are evenly spaced, but for the first and for rounding.
        if gap not in strides:
            strides[gap] = expm(joint * gap) if period is None else np.linalg.matrix_power(joint, round(gap / period))
        powers.append(strides[gap] @ powers[-1])
        last = time
    whole = np.array(powers[1:]) * scale[:, None] / scale
    return whole[:, :n, :n], whole[:, :n, n:]


def _filtered(path: TransferFunction, count: int) -> Array:
    """Run a discrete path's own difference equation, or one for each of its poles."""
    from scipy.signal import lfilter  # slow to import, and few problems come here

    if path._given is None:
        return _recurrence(path, count)
    zeros, poles, gain = path._given
    signal = np.full(count, gain, dtype=complex)
    for i, pole in enumerate(poles):
        signal = lfilter([1, -zeros[i]] if i < len(zeros) else [0, 1], [1, -pole], signal)
    return signal.real


def _recurrence(path: TransferFunction, count: int) -> Array:
    """Slow poles magnify the rounding in a difference equation, so it runs with 40 digits."""
    num, den = ([*map(Decimal, np.trim_zeros(np.array(side, dtype=float), "f"))] for side in (path.num, path.den))
    past = [(lag, a) for lag, a in enumerate(den) if lag and a]
    lateness, drive, y = len(den) - len(num), Decimal(0), list[Decimal]()
    with localcontext(Context(prec=40, traps=[])):
        for k in range(count):
            if lateness <= k < len(den):
                drive += num[k - lateness]
            y.append((drive - sum(a * y[k - lag] for lag, a in past if lag <= k)) / den[0])
    return np.array(y, dtype=float)


def _companion(path: TransferFunction) -> tuple[Array, Array, Array, float]:
    """Return the controllable canonical form."""
    num, den = (np.trim_zeros(np.array(side, dtype=float), "f") for side in (path.num, path.den))
    num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
    A = np.eye(len(den) - 1, k=-1)
    A[:1] = -den[1:]
    return A, np.eye(1, len(A))[0], num[1:] - num[0] * den[1:], num[0]


def _chain(zeros: tuple[complex, ...], poles: tuple[complex, ...], gain: float) -> tuple[Any, Any, Any, Any]:
    """Return first-order sections in series, each ``1 / (s - pole)`` or ``1 + (pole - zero) / (s - pole)``."""
    n = len(poles)
    A, B, C, D = np.diag(np.array(poles, dtype=complex)), np.zeros(n, dtype=complex), np.zeros(n, dtype=complex), 1.0
    for i, pole in enumerate(poles):
        A[i] += C
        B[i] = D
        if i < len(zeros):
            C[i] = pole - zeros[i]
        else:
            C, D = np.eye(n, dtype=complex)[i], 0.0
    return A, B, gain * C, gain * D
