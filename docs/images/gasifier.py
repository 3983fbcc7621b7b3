"""Draws gasifier.png. From the repository's root: python docs/images/gasifier.py"""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

import mpcgen
from mpcgen.simulation import record
from mpcgen_runtime.plots import BAND, COLOURS, LIMIT
from mpcgen_runtime.timing import time_in_c

problem = mpcgen.load("problems/gasifier.py")
controller = mpcgen.build(problem).Controller()
run = record(problem, problem.scenarios[0], controller)
microseconds = 1e6 * time_in_c(controller, run, repeats=50)[0].min(axis=0)
samples = run.time[:: run.substeps]

matplotlib.rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False})
figure = Figure(figsize=(9.6, 2.9), dpi=120, layout="constrained")
figure.suptitle("A stand-in for the ALSTOM gasifier rides out a 0.2 bar drop in sink pressure", fontweight="bold")
errors, flows, times = figure.subplots(1, 3, sharex=True)

errors.axhspan(-100, 100, color=BAND)
for i, output in enumerate(problem.outputs):
    share = 100 * (run.outputs[:, i] - output.nominal) / output.tolerance
    errors.plot(run.time, share, color=COLOURS[i], label=output.name)
errors.set(title="Errors, % of their tolerance", ylim=(-115, 115), xlim=(20, 80))
errors.legend(ncols=2, frameon=False, loc="upper right", borderaxespad=1)

flows.axhline(100, color=LIMIT, linestyle=":", zorder=3)
for j, flow in enumerate(problem.inputs):
    flows.step(samples, 100 * run.u[:, j] / flow.max, where="post", color=COLOURS[j], label=flow.name)
flows.set(title="Flows, % of their limit", ylim=(0, 105))
flows.legend(ncols=2, frameon=False, loc="lower right")

times.bar(samples, microseconds, color="#5b6670")
times.set(title="Whole step in C, µs")
for axes in (errors, flows, times):
    axes.set_xlabel("time, s")

path = Path(__file__).with_suffix(".png")
figure.savefig(path)
Image.open(path).convert("RGB").quantize(128, method=Image.Quantize.FASTOCTREE).save(path, optimize=True)
