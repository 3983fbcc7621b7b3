"""Time mpcgen beside DAQP: ``python -m benchmarks [PROBLEM...]``."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks.cases import PROBLEMS, ROOT, load_case
from benchmarks.driver import mpcgen_driver
from benchmarks.peers import daqp
from benchmarks.race import Entry, choose, race

for name in sys.argv[1:] or PROBLEMS:
    case = load_case(name, ROOT / "build" / "benchmarks")
    entries = [
        Entry("mpcgen solver", "c", "", mpcgen_driver(case, solver_only=True)),
        Entry("mpcgen step", "c", "", mpcgen_driver(case, solver_only=False)),
        *choose(case, daqp.in_c(case), patience=2),
    ]
    results = race(case, entries, 0.25)
    print(f"{name}: {len(case.u)} samples; microseconds: mean (in one go), median, worst (at); DAQP over this")
    for row in results:
        mean, whole, median, worst = (1e6 * row[key] for key in ("mean", "mean_in_one_go", "median", "worst"))
        print(
            f"  {row['solver']:14}{mean:9.3f} ({whole:8.3f}){median:9.3f}{worst:9.2f} ({row['worst_sample']:4})"
            f"{results[-1]['mean'] / row['mean']:6.2f}x{results[-1]['worst'] / row['worst']:6.2f}x"
            f"  error {row['error']:.0e}  {row['configuration']}"
        )
