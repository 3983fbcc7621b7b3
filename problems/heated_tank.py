"""A heated water tank whose temperature is measured at the end of a long tube, so the delay depends on the flow.

After Sendoya-Losada and Molina Mosquera, "Linear and nonlinear predictive control algorithms applied to a heated tank
system". `problem` is their NEPSAC. `epsac` and `epsac_fixed` use the linearised model, with the variable delay and
with a fixed one. All three run against the nonlinear plant, with true plug flow in the tube.
"""

from dataclasses import replace

from mpcgen import (
    ODE,
    Input,
    Output,
    OutputBias,
    Problem,
    Scenario,
    State,
    TransferFunction,
    TransportDelay,
    steps,
)

# Assumed. The paper prints none of these; they reproduce its equilibrium, its delay and its transfer function.
HEATER = 1100  # W
HEAT_CAPACITY = 4186  # J/(l K)
TANK_VOLUME = 1.13  # l
INLET = 15  # degrees Celsius
TUBE_GAIN = 0.99
TUBE_LAG = 29  # s
TUBE_VOLUME = 1.02  # l

# The paper's: the operating point, the flow's range, the sample time and the horizons.
FLOW, FLOW_MIN, FLOW_MAX = 0.0167, 0.005, 0.03  # l/s
DT, HORIZON, MOVES = 4, 15, 1
FIXED_DELAY = 15 * DT  # s

TANK = INLET + HEATER / (HEAT_CAPACITY * FLOW)
OUTLET = TUBE_GAIN * TANK
TUBE = TransportDelay(TUBE_VOLUME, flow="flow")


def balances(x, u, p):
    return [
        (HEATER / HEAT_CAPACITY + u.flow * (INLET - x.tank)) / TANK_VOLUME,
        (TUBE_GAIN * x.tank - x.outlet) / TUBE_LAG,
    ]


PLANT = ODE(balances, states=[State("tank", unit="°C", nominal=TANK), State("outlet", unit="°C", nominal=OUTLET)])
LINEARISED = TransferFunction(
    [TUBE_GAIN * (INLET - TANK)], [TANK_VOLUME * TUBE_LAG, TANK_VOLUME + FLOW * TUBE_LAG, FLOW]
)

# The first three levels and the start at 200 s are the paper's; the rest is assumed.
SETPOINTS = Scenario(
    "setpoints",
    duration=4200,
    setpoints={"outlet": OUTLET + steps({200: 3, 1000: 6, 1800: 9, 2600: 3, 3400: 0})},
    plant=PLANT,
    delays={"outlet": TUBE},
)

outlet = Output("outlet", unit="°C", nominal=OUTLET, delay=TUBE)

problem = Problem(
    model=PLANT,
    inputs=[Input("flow", unit="l/s", nominal=FLOW, min=FLOW_MIN, max=FLOW_MAX)],
    outputs=[outlet],
    dt=DT,
    horizon=HORIZON,
    control_horizon=MOVES,
    estimator=OutputBias(),
    scenarios=[SETPOINTS],
)

epsac = replace(problem, model=LINEARISED)
epsac_fixed = replace(epsac, outputs=[replace(outlet, delay=FIXED_DELAY)])
