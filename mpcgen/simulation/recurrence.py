"""A linear plant as a difference equation on its grid, and the closed loop with it that runs in C."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

from mpcgen_runtime.loop import Array, Samples
from mpcgen_runtime.status import Status

#: A sum over a plant's past: for each step of the grid, the matrix on that step's ``[states, signals]``.
Sum = dict[int, Array]

_DECLARATIONS = """
    typedef struct {
        void *step, *handle;
        double *y, *r, *d, *u;
        int given, outputs, inputs, r_length, d_length;
    } controller;
    typedef struct {
        int *starts, *places;
        double *factors, *nominal, *rest, *history, *input_shift, *output_shift;
        int later_shifts, states, width, substeps, phases, phase;
    } plant;
    typedef void (*close_loop)(controller *, plant *, size_t, double *, double *, double *, double *, int *, double *);
"""


@dataclass(frozen=True, eq=False)
class Recurrence:
    """The sparse rows that `frame/closed_loop.c` describes. Signals count from `nominal`, and outputs from `rest`."""

    starts: NDArray[np.intc]
    places: NDArray[np.intc]
    factors: Array
    phases: int
    memory: int  #: how many steps back it reads
    nominal: Array
    rest: Array

    @classmethod
    def of(cls, phases: Sequence[tuple[int, Sequence[Sum]]], nominal: Array, rest: Array) -> Recurrence:
        """Take, for each phase, one of its steps and the sums for that step's outputs and next state."""
        counts, places, factors, memory = [np.zeros(1, int)], [], [], 0
        for now, sums in phases:
            for terms in sums:
                lags = now - np.array(list(terms))
                stacked = np.stack(list(terms.values()), axis=1)
                rows, steps, columns = np.nonzero(stacked)
                counts.append(np.bincount(rows, minlength=len(stacked)))
                places.append(columns - lags[steps] * stacked.shape[2])
                factors.append(stacked[rows, steps, columns])
                memory = max(memory, int(lags.max()))
        starts = np.cumsum(np.concatenate(counts), dtype=np.intc)
        joined = np.concatenate(places).astype(np.intc), np.concatenate(factors)
        return cls(starts, *joined, len(phases), memory, nominal, rest)

    def run(
        self,
        controller: Any,
        history: Array,
        now: int,
        shifts: tuple[Array, Array],
        substeps: int,
        goals: tuple[Array, Array | None],
        noise: Array,
    ) -> Samples:
        """Fill in `history`, whose first row is the step `now`. The `memory` rows before it must lie in its array.

        `shifts` are what disturbs the inputs and the outputs from that step on, with the last row held. `goals` are the
        setpoints and measured disturbances.
        """
        ffi, (count, ny), nu, width = _ffi(), noise.shape, shifts[0].shape[1], history.shape[1]
        loop, step, handle, given, r, d = controller._loop_parts(*goals)
        reals, wholes = (functools.partial(ffi.from_buffer, ffi.typeof(kind)) for kind in ("double[]", "int[]"))
        tables = *map(wholes, (self.starts, self.places)), *map(reals, (self.factors, self.nominal, self.rest))
        sizes = len(shifts[0]) - 1, width - len(self.nominal), width, substeps, self.phases, now % self.phases
        plant = [*tables, *map(reals, (history, *shifts)), *sizes]
        arguments = map(reals, (handle.y, handle.r, handle.d, handle.u))
        caller = [ffi.cast("void *", step), handle.pointer, *arguments, given, ny, nu, r[0].size, d[0].size]
        y, u, outputs = np.array(noise, order="C"), np.empty((count, nu)), np.empty((count * substeps, ny))
        status = np.empty(count, np.intc)
        arrays = *map(reals, (r, d, y, u)), wholes(status), reals(outputs)
        ffi.cast("close_loop", loop)(ffi.new("controller *", caller), ffi.new("plant *", plant), count, *arrays)
        return Samples(y, u, status, outputs)


class Idle:
    """A controller that holds its inputs. It borrows the loop in C from `other`, if that has one."""

    status = Status.OK

    def __init__(self, inputs: Array, other: Any) -> None:
        self._inputs, self.other = inputs, other

    def step(self, *sample: Any) -> Array:
        return self._inputs

    def _loop_parts(self, r: Array, d: Array | None) -> tuple[Any, ...]:
        loop, _, handle, *goals = self.other._loop_parts(r, d)
        handle.u[:] = self._inputs
        return loop, 0, handle, *goals


def runs_in_c(controller: Any) -> bool:
    """Tell a compiled controller from the reference, and from anything that wraps or overrides one."""
    if isinstance(controller, Idle):
        return runs_in_c(controller.other)
    return "_loop_parts" in vars(type(controller)) and "step" not in vars(controller)


@functools.cache
def _ffi() -> Any:
    ffi = cffi.FFI()
    ffi.cdef(_DECLARATIONS)
    return ffi
