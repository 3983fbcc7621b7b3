"""Proportional-integral-plus control of the gasifier stand-in.

After Taylor and Shaban, "Multivariable PIP control of the ALSTOM nonlinear gasifier simulation". `problem` has the
weights of their section 4, and `revised` those of section 4.2. The model, limits and tests are those of gasifier.py.
"""

from dataclasses import replace

import gasifier
from gasifier import MODEL_DT, SINK_SINE, SINK_STEP, TO_SI, sink_test, transfer_matrix

from mpcgen import PIP, NonMinimal, Output, Problem

# Assumed: the paper's weights go with the units of its tables, since its gains do.
UNITS = {"CVGAS": "kJ/kg", "MASS": "kg", "PGAS": "kPa", "TGAS": "K"}
OUTPUTS = [
    Output(
        y.name, unit=UNITS[y.name], nominal=y.nominal / TO_SI[y.name], weight=1, tolerance=y.tolerance / TO_SI[y.name]
    )
    for y in gasifier.OUTPUTS
]


def flows(*weights):
    """WCHR, WAIR, WCOL and WSTM with these total weights."""
    return [replace(flow, weight=weight, target=None) for flow, weight in zip(gasifier.INPUTS, weights, strict=True)]


problem = Problem(
    model=NonMinimal(transfer_matrix(units=dict.fromkeys(UNITS, 1))),
    inputs=flows(1, 1, 100, 1),
    outputs=OUTPUTS,
    dt=MODEL_DT,
    solver=PIP(form="forward_path", integral_weight=1),
    scenarios=[sink_test("step", 1e-3 * SINK_STEP, substeps=1), sink_test("sine", 1e-3 * SINK_SINE, substeps=1)],
)

revised = replace(problem, inputs=flows(50, 25, 100, 25))
