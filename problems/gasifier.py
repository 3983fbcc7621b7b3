"""Linear MPC of a stand-in for the ALSTOM coal gasifier at full load.

The controller is that of Al Seyab and Cao, "Nonlinear model predictive control for the ALSTOM gasifier". ALSTOM's
simulator is not public, so both the model and the plant are the transfer functions of Taylor and Shaban,
"Multivariable PIP control of the ALSTOM nonlinear gasifier simulation".

`problem` rejects changes of the sink pressure. `harsher` is the same controller with quicker disturbances, the last of
which takes CVGAS out of its band. `preview` knows a setpoint ramp ahead, and `no_preview` meets it unwarned.
"""

from dataclasses import replace

from mpcgen import Input, Output, OutputBias, Problem, Scenario, TransferFunction, TransferMatrix, ramp, sine, step

# Taylor and Shaban's Tables 1 and 2. Each output has a denominator (z^0, z^-1, ...) and a numerator (z^-1, z^-2, ...)
# for each of WCHR, WAIR, WCOL and WSTM.
MODEL_DT = 0.25  # s
PRINTED_TABLES = {
    "CVGAS": (
        [1, -2.9502, 2.9009, -0.9507],
        [[0.0017, -0.0017, 0], [-2.2586, 4.4468, -2.1881], [1.5498, -3.0291, 1.4793], [-2.1201, 4.3281, -2.2079]],
    ),
    "MASS": (
        [1, -2.7001, 2.4169, -0.7168],
        [[-0.0283, -0.0012, 0.0252], [-0.0053, 0.0033, 0], [0.0232, 0.0002, -0.0210], [-0.0006, -0.0014, -0.0011]],
    ),
    "PGAS": (
        [1, -1.7028, 0.5964, 0.1133],
        [[0.0017, 0.0017, 0], [1.0733, -1.1540, 0.1441], [0.4770, -0.3654, -0.0772], [1.1725, -0.7965, -0.2628]],
    ),
    "TGAS": (
        [1, -1.6440, 0.4625, 0.1815],
        [[0.0012, 0.0015, 0], [0.1562, -0.2828, 0.1286], [-0.0183, 0.0159, 0], [-0.0743, 0.1256, -0.0517]],
    ),
}
# CVGAS has a pole at 1 that its numerators cancel only to four digits. The remainder is an unstable zero, on which
# the loop runs away, so here the factor is divided out.
TABLES = PRINTED_TABLES | {
    "CVGAS": ([1, -1.9502, 0.9507], [[0.0017, 0], [-2.2586, 2.1882], [1.5498, -1.4793], [-2.1201, 2.2080]]),
}
# Assumed: the tables' gains are in kJ/kg, kg, kPa and K per kg/s.
TO_SI = {"CVGAS": 1e3, "MASS": 1, "PGAS": 1e3, "TGAS": 1}


def transfer_matrix(tables=TABLES, units=TO_SI):
    """The model, with each output multiplied by its entry of `units`."""
    rows = [
        [TransferFunction([units[name] * b for b in numerator], denominator) for numerator in numerators]
        for name, (denominator, numerators) in tables.items()
    ]
    return TransferMatrix(rows, dt=MODEL_DT)


# Al Seyab and Cao's horizons (section 6.2), limits (Tables 1 and 2) and weights (equations 14 and 15).
# The nominal values are assumed.
HORIZON, MOVES = 20, 7


def flow(name, nominal, most, rate, weight):
    """The paper weighs an input's distance from its steady state, over the control horizon only."""
    weights = [weight] * MOVES + [0] * (HORIZON - MOVES)
    return Input(name, unit="kg/s", nominal=nominal, min=0, max=most, rate=rate, weight=weights, target="steady_state")


INPUTS = [
    flow("WCHR", nominal=0.978, most=3.5, rate=0.2, weight=1e5),  # char extraction
    flow("WAIR", nominal=17.44, most=20, rate=1.0, weight=5e3),  # air
    flow("WCOL", nominal=8.61, most=10, rate=0.2, weight=5e3),  # coal
    flow("WSTM", nominal=2.667, most=6, rate=1.0, weight=1e4),  # steam
]
OUTPUTS = [
    Output("CVGAS", unit="J/kg", nominal=4.358e6, weight=0.15, tolerance=1e4),  # calorific value of the gas
    Output("MASS", unit="kg", nominal=1e4, weight=100, tolerance=500),  # bed mass
    Output("PGAS", unit="Pa", nominal=2e6, weight=2.1, tolerance=1e4),  # gas pressure
    Output("TGAS", unit="K", nominal=1221.6, weight=2e6, tolerance=1),  # gas temperature
]

# The benchmark's two tests of the sink pressure, in Pa.
SINK_STEP = step(-0.2e5, at=30)
SINK_SINE = sine(0.2e5, period=25, start=30)


def sink_test(name, pressure, lag=2.5, substeps=4):
    """Assumed: the sink pressure adds to PGAS through a lag, chosen to match the paper's drop in the first second."""
    effect = pressure.lagged(lag, dt=MODEL_DT)
    return Scenario(name, duration=300, output_disturbances={"PGAS": effect}, substeps=substeps)


STEP = sink_test("step", SINK_STEP)
SINE = sink_test("sine", SINK_SINE)
# These lags match the paper's drops at half load and no load. They are harsher disturbances, not those loads.
HARSHER = [sink_test("step_faster", SINK_STEP, lag=2.1), sink_test("step_fastest", SINK_STEP, lag=1.55)]
# Assumed: 0.3 bar more within 10 s.
RAMP = Scenario("ramp", duration=150, setpoints={"PGAS": 2e6 + ramp(0.3e5, start=30, end=40)}, substeps=4)

problem = Problem(
    model=transfer_matrix(),
    inputs=INPUTS,
    outputs=OUTPUTS,
    dt=1,
    horizon=HORIZON,
    control_horizon=MOVES,
    estimator=OutputBias(),
    scenarios=[STEP, SINE],
)

harsher = replace(problem, scenarios=HARSHER)
preview = replace(problem, preview=True, scenarios=[RAMP, STEP])
no_preview = replace(problem, scenarios=[RAMP])
