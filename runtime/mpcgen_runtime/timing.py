"""Step times: measuring them on recorded samples, and summarising them wherever they were measured."""

from __future__ import annotations

import os
import platform
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpcgen_runtime.loop import Array, Recording

CAVEAT = "These times are measured, not certified: a sample that was not tried may be slower."


@dataclass(frozen=True)
class Times:
    """The spread of step times, in the unit of the measurements.

    Each sample counts with its quickest repeat, since a deterministic step is only ever slowed by the machine.
    """

    samples: int
    repeats: int
    mean: float
    median: float
    p99: float
    worst: float
    """The slowest sample's quickest repeat: the algorithm's worst step."""
    worst_sample: int
    worst_seen: float
    """The slowest single call, with whatever interrupted it."""

    @classmethod
    def of(cls, measurements: ArrayLike) -> Times:
        """Summarise one time per sample, or a row of them per repeat."""
        table = np.atleast_2d(np.asarray(measurements, dtype=float))
        best = table.min(axis=0)
        return cls(
            samples=len(best),
            repeats=len(table),
            mean=float(best.mean()),
            median=float(np.median(best)),
            p99=float(np.percentile(best, 99)),
            worst=float(best.max()),
            worst_sample=int(best.argmax()),
            worst_seen=float(table.max()),
        )


def time_in_c(controller: Any, recording: Recording, repeats: int) -> tuple[Array, Any]:
    """Replay a recording inside C. Return the seconds, a row per repeat, and the last replay."""
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for _ in range(repeats):
            recording.start(controller)
            replay = controller._replay(recording.y, recording.r, recording.d)
            rows.append(replay.nanoseconds * 1e-9)
    return np.array(rows), replay


def time_in_python(controller: Any, recording: Recording, *, patience: float = np.inf, follow: bool = False) -> Array:
    """Return the seconds of each call of `step` on a recording, stopping early after `patience` seconds.

    With `follow`, the controller is told the recorded inputs, as one that did not make the recording must be.
    """
    samples = [recording.sample(k) for k in range(len(recording.u))]
    step, clock, seconds = controller.step, time.perf_counter, []
    recording.start(controller)
    deadline = clock() + patience
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        for (y, r, d), u in zip(samples, recording.u, strict=True):
            began = clock()
            step(y, r, d)
            ended = clock()
            seconds.append(ended - began)
            if ended > deadline:
                break
            if follow:
                controller.set_applied(u)
    return np.array(seconds)


def duration(seconds: float) -> str:
    """Write a time with three digits, in the unit that suits it."""
    rounded = float(f"{seconds:.3g}")
    for unit, size in (("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if rounded >= size:
            return f"{rounded / size:.6g} {unit}"
    return f"{rounded / 1e-9:.3g} ns"


def machine() -> dict[str, str | int | None]:
    """Describe this computer."""
    processor = platform.processor() or platform.machine()
    details = Path("/proc/cpuinfo")
    if details.exists():
        names = [line for line in details.read_text(errors="replace").splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
    }
