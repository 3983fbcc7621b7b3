"""Times a sweep of the gasifier's step test over perturbed plants, and watches its memory.

    python -m benchmarks.sweep [--points N] [--release FOLDER]

The peer is the `simulate` command of version 0.1.0, called over and over in one process. `--release` names a checkout.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import psutil
from scipy.stats import uniform

import mpcgen
from mpcgen import Problem, TransferMatrix

GASIFIER = Path(__file__).parents[1] / "problems/gasifier.py"
_PEER_RUNS = 100  #: before the sweep, and again after it, since a shared machine's speed drifts
_PEER = """
import contextlib, io, sys, time
from mpcgen.cli import main
for count in (1, int(sys.argv[1])):
    began = time.perf_counter()
    for _ in range(count):
        with contextlib.redirect_stdout(io.StringIO()):
            main([*"simulate problems/gasifier.py --scenario step --no-files --json --out".split(), sys.argv[2]])
print((time.perf_counter() - began) / count)
"""


def perturbed(problem: Problem, **gains: float) -> Problem:
    """Return the problem with its first scenario alone, on a plant whose inputs have these gains."""
    rows = [
        [gains[signal.name] * path for signal, path in zip(problem.inputs, row, strict=True)]
        for row in problem.model.rows
    ]
    return replace(problem, scenarios=[replace(problem.scenarios[0], plant=TransferMatrix(rows, dt=problem.model.dt))])


def watched(work: Callable[[], Any]) -> tuple[Any, float, list[float]]:
    """Return a result, its seconds, and the megabytes of this process and its workers at each half second."""
    done, sizes, own = threading.Event(), [], psutil.Process()

    def watch() -> None:
        while not done.wait(0.5):
            try:
                sizes.append(sum(process.memory_info().rss for process in (own, *own.children())) / 1e6)
            except psutil.NoSuchProcess:
                continue

    threading.Thread(target=watch, daemon=True).start()
    began, result = time.perf_counter(), work()
    done.set()
    return result, time.perf_counter() - began, sizes


def release_seconds(checkout: Path, out: str) -> float:
    """Return the time of one run of the release's `simulate`."""
    folder = checkout.resolve()
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (folder, folder / "runtime")))}
    command = [sys.executable, "-c", _PEER, str(_PEER_RUNS), out]
    return float(subprocess.check_output(command, cwd=folder, env=os.environ | paths))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--points", type=int, default=10_000)
    parser.add_argument("--release", type=Path)
    args, problem = parser.parse_args(), mpcgen.load(GASIFIER)
    with tempfile.TemporaryDirectory() as out:
        gains = {signal.name: uniform(0.9, 0.2) for signal in problem.inputs}
        sweep = partial(mpcgen.sweep, partial(perturbed, problem), gains, draws=args.points, out=out)
        before = release_seconds(args.release, out) if args.release else 0.0
        result, seconds, sizes = watched(sweep)
        ours, memory = seconds / args.points, (f"{sizes[int(share * len(sizes))]:.0f}" for share in (0.2, 0.5, 0.9))
        print(f"{repr(result).splitlines()[-1]} {seconds:.1f} s with the build, or {1e3 * ours:.2f} ms each.")
        print(f"Memory at a fifth, a half and nine tenths of that: {', '.join(memory)} MB.")
        if args.release:
            theirs = (before + release_seconds(args.release, out)) / 2
            print(f"The release's simulate takes {1e3 * theirs:.0f} ms a run: {theirs / ours:.1f} times as long.")


if __name__ == "__main__":
    main()
