"""State-space forms of a transfer matrix.

Each different denominator of a row gets one block in observer canonical form.

- Redundant copies of integrating or unstable poles are removed. A pole and a zero that only nearly cancel are both
  kept.
- A `scipy.signal.ZerosPolesGain` whose polynomials would lose their digits is realised as lags in series.
- A state-space entry keeps its own states in that case, and whenever it has more than 20.
- Slow discrete paths may share an integrator that rounding hides in powers of z. They get their observer form in powers
  of z - 1.
"""

from __future__ import annotations

import statistics
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import accumulate, dropwhile
from typing import Any

import numpy as np

from mpcgen.model.copies import MARGIN, drop_copies, is_non_stable
from mpcgen.problem.conversion import Form, polynomial_holds
from mpcgen.problem.factors import same, without_shared_roots
from mpcgen.problem.linear import RealisedPath, TransferFunction, TransferMatrix
from mpcgen.problem.size import check_states
from mpcgen.problem.values import Array, frozen, show


@dataclass(frozen=True)
class Path:
    """A path that is not zero, with a monic denominator and a numerator padded to the same length."""

    row: int
    column: int
    num: Array
    den: Array
    delay: float
    form: Form | None  #: of a `RealisedPath`


def whole_multiple(time: float, dt: float) -> int | None:
    ratio = time / dt
    return round(ratio) if np.isfinite(ratio) and abs(ratio - round(ratio)) <= 1e-9 * max(ratio, 1) else None


def paths_of(model: TransferMatrix) -> list[Path]:
    paths = []
    for i, row in enumerate(model.rows):
        for j, entry in enumerate(row):
            path = entry if isinstance(entry, TransferFunction) else TransferFunction([entry], [1])
            num, den = (list(dropwhile(lambda value: value == 0, side)) for side in (path.num, path.den))
            if model.dt is not None and whole_multiple(path.delay, model.dt) is None:
                path._refuse(f"delay {show(path.delay)} must be a whole multiple of the model's dt {show(model.dt)}")
            if len(num):
                num, form = [0.0] * (len(den) - len(num)) + num, path.form if isinstance(path, RealisedPath) else None
                top, bottom = np.array([[value / den[0] for value in side] for side in (num, den)])
                paths.append(Path(i, j, top, bottom, path.delay, form))
    return paths


def observer_form(
    paths: list[Path], ny: int, channels: list[tuple[int, float]], discrete: bool
) -> tuple[Array, Array, Array, Array]:
    """Return (A, B, C, D) with a column per channel; the paths of a row that share a denominator share a block."""
    blocks: list[list[Path]] = []
    D = np.zeros((ny, len(channels)))
    for path in paths:
        D[path.row, channels.index((path.column, path.delay))] = path.num[0]
        shared = [block for block in blocks if block[0].row == path.row and same(block[0].den, path.den)]
        if shared and not (path.form or shared[0][0].form):
            shared[0].append(path)
        elif len(path.den) > 1:
            blocks.append([path])
    check_states(sum(len(block[0].den) - 1 for block in blocks), None)
    A, B, C = _joined(blocks, ny, channels)
    if _plainly_without_copies(blocks, channels, discrete):
        return A, B, C, D
    A, B, C = _without_copies(A, B, C, [block[0] for block in blocks], discrete)
    # Among slow poles, a copy of an integrator shows only in powers of z - 1.
    if (
        discrete
        and _speed_of_copies([_poles(_shifted(block[0])) for block in blocks], discrete=False)
        and not all(polynomial_holds(_poles(block[0]), True, doubt=1e-12) for block in blocks)
    ):
        shifted = [list(map(_shifted, block)) for block in blocks]
        change, *others = _without_copies(*_joined(shifted, ny, channels), [block[0] for block in shifted], False)
        if len(change) < len(A):
            A, (B, C) = change + np.eye(len(change)), others
    return A, B, C, D


def _joined(blocks: list[list[Path]], ny: int, channels: list[tuple[int, float]]) -> tuple[Array, Array, Array]:
    n = sum(len(block[0].den) - 1 for block in blocks)
    A, B, C = np.zeros((n, n)), np.zeros((n, len(channels))), np.zeros((ny, n))
    start = 0
    for block in blocks:
        states = slice(start, start + len(block[0].den) - 1)
        own = [channels.index((path.column, path.delay)) for path in block]
        A[states, states], B[states, own], C[[block[0].row], states] = (block[0].form or _observer_block(block))[:3]
        start = states.stop
    return A, B, C


def _plainly_without_copies(blocks: list[list[Path]], channels: list[tuple[int, float]], discrete: bool) -> bool:
    """Tell at little cost that rows which integrate, or are unstable, each do so on their own.

    That is so if no row has two such poles, and the numerators at those poles are far from dependent.
    """
    if any(block[0].form for block in blocks):
        return False
    poles = [_poles(block[0]) for block in blocks]
    speed = _typical_speed(poles, discrete)
    found = [
        (block, pole.real)
        for block, own in zip(blocks, poles, strict=True)
        for pole in own.tolist()
        if is_non_stable(pole / speed, discrete, 10 * MARGIN)
    ]
    if not 1 < len(found) == len({block[0].row for block, _ in found}) <= len(channels):
        return False
    values, sizes = np.zeros((2, len(found), len(channels)))
    for i, (block, pole) in enumerate(found):
        nums, powers = np.array([path.num for path in block]), np.arange(len(block[0].den))[::-1]
        own = [channels.index((path.column, path.delay)) for path in block]
        values[i, own], sizes[i, own] = nums @ pole**powers, np.abs(nums) @ max(abs(pole), speed) ** powers
    by_row = sizes.max(axis=1, keepdims=True)
    by_column = (sizes / by_row).max(axis=0)
    scaled = values / by_row / np.where(by_column > 0, by_column, 1)
    sharp = all(_holds_its_roots(tuple(block[0].den.tolist()), discrete) for block in blocks)
    return bool(sharp and np.isfinite(scaled).all() and np.linalg.svd(scaled, compute_uv=False)[-1] > 1e-4)


@lru_cache(maxsize=256)
def _holds_its_roots(polynomial: tuple[float, ...], discrete: bool) -> bool:
    return polynomial_holds(_roots(polynomial), discrete)


def _poles(path: Path) -> Any:
    return np.linalg.eigvals(path.form[0]) if path.form else _roots(tuple(path.den.tolist()))


@lru_cache(maxsize=256)
def _roots(polynomial: tuple[float, ...]) -> Any:
    return np.roots(polynomial)


def _shifted(path: Path) -> Path:
    """Return a discrete path in powers of z - 1, exactly. A pole that is 1 but for rounding becomes an integrator."""
    if path.form:
        A, B, C, D = path.form
        return replace(path, form=(A - np.eye(len(A)), B, C, D))
    num, den = _in_differences(path.num), _shifted_denominator(tuple(path.den.tolist()))
    return Path(path.row, path.column, num, den, path.delay, None)


@lru_cache(maxsize=256)
def _shifted_denominator(coefficients: tuple[float, ...]) -> Array:
    den, sizes = _in_differences(np.array(coefficients)), _in_differences(np.abs(coefficients))
    rounding = np.abs(den) <= 2 * np.finfo(float).eps * sizes
    den[np.logical_and.accumulate(rounding[::-1])[::-1]] = 0
    return frozen(den)


def _in_differences(polynomial: Array) -> Array:
    """Shift a polynomial's variable by one, by Horner's rule in whole numbers, so that only the result is rounded."""
    ratios = [coefficient.as_integer_ratio() for coefficient in polynomial.tolist()]
    unit = max(below for _, below in ratios)
    whole = [above * (unit // below) for above, below in ratios]
    for length in range(len(whole), 1, -1):
        whole[:length] = accumulate(whole[:length])
    return np.array([coefficient / unit for coefficient in whole])


def _state_sizes(path: Path, speed: float) -> Array:
    """Return the sizes of a block's states while its output is 1 and changes at this speed."""
    if not path.form:
        return speed ** np.arange(len(path.den) - 1.0)
    A, B, C, _ = path.form
    sizes = np.abs(np.linalg.solve(speed * np.exp(1j) * np.eye(len(A)) - A, B[:, 0]))
    return np.where(sizes > 0, sizes / ((np.abs(C) @ sizes).item() or 1.0), 1.0)


def _observer_block(block: list[Path]) -> tuple[Array, Array, Array]:
    nums, dens = np.array([path.num for path in block]).T, np.array([path.den for path in block]).T
    A = np.eye(len(dens) - 1, k=1)
    A[:, 0] -= dens[1:, 0]
    return A, nums[1:] - nums[0] * dens[1:], np.eye(1, len(A))


def _speed_of_copies(poles: list[Any], discrete: bool) -> float | None:
    """Return the blocks' typical speed, if two of them have poles that are not stable and so may be copies."""
    speed = _typical_speed(poles, discrete)
    suspects = sum(any(is_non_stable(pole / speed, discrete) for pole in own.tolist()) for own in poles)
    return speed if suspects > 1 else None


def _typical_speed(poles: list[Any], discrete: bool) -> float:
    sizes = [] if discrete else [abs(pole) for own in poles for pole in own.tolist() if pole]
    return float(statistics.median(sizes or [1.0]))


def _without_copies(A: Array, B: Array, C: Array, blocks: list[Path], discrete: bool) -> tuple[Array, Array, Array]:
    poles = [_poles(block) for block in blocks]
    if not (speed := _speed_of_copies(poles, discrete)):
        return A, B, C
    scale = np.concatenate([_state_sizes(block, speed) for block in blocks])
    rows = np.repeat([block.row for block in blocks], [len(own) for own in poles])
    gain = np.zeros((len(C), B.shape[1]))
    np.maximum.at(gain, rows, np.abs(B / scale[:, None]))
    return drop_copies(A, B, C, scale * _row_sizes(gain)[rows], None if discrete else speed)[:3]


def _row_sizes(gain: Array) -> Array:
    """Fit ``gain[i, j] = size[i] * other[j]`` in logarithms, which takes out the signals' units exactly."""
    rows, columns = np.nonzero(gain)
    design = np.hstack([np.eye(gain.shape[0])[rows], np.eye(gain.shape[1])[columns]])
    if not len(design):
        return np.ones(len(gain))
    return np.exp(np.linalg.lstsq(design, np.log(gain[rows, columns]), rcond=1e-10)[0][: len(gain)])


def _least_common_multiple(dens: list[Array]) -> tuple[Array, list[Array]]:
    """Return it, and the factor that leads to it from each denominator."""
    parts, factors = list[Array](), list[Array]()
    for den in dens:
        # Roots are matched part by part, since the product of the parts holds them far less accurately.
        extra, lacking = den, np.ones(1)
        for part in parts:
            rest, extra = without_shared_roots(part, extra, discrete=True)
            lacking = np.convolve(lacking, rest)
        parts, factors = [*parts, extra], [*(np.convolve(factor, extra) for factor in factors), lacking]
    return reduce(np.convolve, parts, np.ones(1)), factors


def difference_equations(paths: list[Path], ny: int, columns: int, dt: float) -> tuple[Array, Array]:
    """Return `a` and `b` of ``y_i(k) = sum over l of -a[l, i] y_i(k-l-1) + b[l, i] . v(k-l-1)``.

    Each row is put over its least common denominator. No path may have feed-through.
    """
    check_states(max([round(path.delay / dt) for path in paths], default=0), None)
    dens, nums, paths = [], [], sorted(paths, key=lambda path: path.row)
    for i in range(ny):
        row = [path for path in paths if path.row == i]
        common, factors = _least_common_multiple([np.trim_zeros(path.den, "b") for path in row])
        dens.append(common)
        for path, factor in zip(row, factors, strict=True):
            num = np.convolve(np.trim_zeros(path.num, "b"), factor)
            nums.append(np.pad(num, (round(path.delay / dt), 0))[1:])
    a = np.zeros((max(1, *(len(den) - 1 for den in dens)), ny))
    b = np.zeros((max([1, *map(len, nums)]), ny, columns))
    for i, den in enumerate(dens):
        a[: len(den) - 1, i] = den[1:]
    for path, num in zip(paths, nums, strict=True):
        b[: len(num), path.row, path.column] = num
    return a, b


def non_minimal_form(a: Array, b: Array, nu: int) -> tuple[Array, Array, Array, list[tuple[int, int]]]:
    """Return (A, B, C), and each state as (signal, lag) with signals numbered outputs, inputs, disturbances."""
    ny, columns = b.shape[1:]
    layout = [(i, lag) for lag in range(len(a)) for i in range(ny)]
    for group in (range(nu), range(nu, columns)):
        depth = max([lag for lag in range(len(b)) if b[lag][:, group].any()], default=0)
        layout += [(ny + j, lag) for lag in range(1, depth + 1) for j in group]
    check_states(len(layout), None)
    position = {state: index for index, state in enumerate(layout)}
    A, B = np.zeros((len(layout), len(layout))), np.zeros((len(layout), columns))
    B[:ny] = b[0]
    for index, (signal, lag) in enumerate(layout):
        if signal < ny:
            A[signal, index] = 0.0 - a[lag, signal]
        else:
            A[:ny, index] = b[lag, :, signal - ny]
        if (signal, lag - 1) in position:
            A[index, position[signal, lag - 1]] = 1
        elif signal >= ny:
            B[index, signal - ny] = 1
    return A, B, np.eye(ny, len(layout)), layout
