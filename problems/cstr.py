"""A cooled, exothermic stirred-tank reactor with two stable steady states, under Wiener MPC.

After Cervantes, Agamennoni and Figueroa, "Use of Wiener nonlinear MPC to control a CSTR with multiple steady state".
Each operating region has three controllers, and all run against the nonlinear reactor with its delayed measurement.

    region   Wiener MPC   linear MPC     nonlinear MPC
    hot      problem      hot_linear     hot_nonlinear
    cold     cold         cold_linear    cold_nonlinear

Time is in minutes.
"""

from dataclasses import replace

import numpy as np

from mpcgen import (
    ODE,
    Input,
    Output,
    OutputBias,
    Problem,
    Scenario,
    State,
    StateSpace,
    Wiener,
    fit_piecewise_linear,
    steady_state,
    step,
)

# The paper's Table 1.
COOLANT = 103.41  # l/min
FLOW = 100  # l/min
VOLUME = 100  # l
FEED_CONCENTRATION = 1  # mol/l
FEED_TEMPERATURE = COOLANT_TEMPERATURE = 350  # K
HEAT_TRANSFER = 7e5  # cal/(min K)
RATE_CONSTANT = 7.2e10  # 1/min
ACTIVATION = 1e4  # K
REACTION_HEAT = 2e5  # cal/mol, released
HEAT_CAPACITY = 1e3  # cal/(l K), of both liquids
DELAY = 0.5  # min, of the measurement
DT = 0.1  # min


def balances(x, u, p):
    """As printed, these have misplaced brackets and a wrong sign; this form has the paper's two steady states."""
    reaction = RATE_CONSTANT * np.exp(-ACTIVATION / x.temperature) * x.concentration
    cooling = u.coolant * (1 - np.exp(-HEAT_TRANSFER / (HEAT_CAPACITY * u.coolant)))
    exchange = FLOW * (FEED_TEMPERATURE - x.temperature) + cooling * (COOLANT_TEMPERATURE - x.temperature)
    return [
        FLOW / VOLUME * (FEED_CONCENTRATION - x.concentration) - reaction,
        exchange / VOLUME + REACTION_HEAT / HEAT_CAPACITY * reaction,
    ]


def identified(a, b, d):
    """One of the paper's linear blocks, which it prints in observer form."""
    A = np.eye(4, k=1)
    A[:, 0] = a
    return StateSpace(A, np.c_[b], [[1, 0, 0, 0]], [[d]], dt=DT)


H1 = identified([2.86, -3.1249, 1.5423, -0.2914], [0.4837e-3, -0.6655e-3, 0.2852e-3, -0.0539e-3], -1.8492e-4)
H2 = identified([2.6756, -2.4051, 0.7442, -0.0161], [0.1284e-5, -0.1536e-5, 0.0356e-5, -0.0008e-5], 0)


def controllers(linear, *, near, fitted, coolant, concentration, move_weight, setpoints):
    """Wiener, linear and nonlinear MPC of one region, all with the same weights and limits."""
    names = ["concentration", "temperature"]

    def at_rest(flow):
        return steady_state(ODE(balances, names), {"coolant": flow}, guess=dict(zip(names, near, strict=True))).x

    rest = at_rest(COOLANT)
    states = [State(name, unit=unit, nominal=rest[name]) for name, unit in zip(names, ["mol/l", "K"], strict=True)]
    reactor = ODE(balances, states, substeps=4)

    # The paper's two vectors of coefficients are swapped and do not fit its basis, so the gain is fitted afresh, in
    # the paper's way: ten equal segments through steady states.
    flows = np.linspace(*fitted, 21)
    dc_gain = (linear.C @ np.linalg.solve(np.eye(4) - linear.A, linear.B) + linear.D).item()
    gain = fit_piecewise_linear(dc_gain * (flows - COOLANT), [at_rest(q)["concentration"] for q in flows], segments=10)

    nominal = rest["concentration"]
    wiener = Problem(
        model=Wiener(linear, gains={"concentration": gain}),
        inputs=[Input("coolant", unit="l/min", nominal=COOLANT, move_weight=move_weight, **coolant)],
        outputs=[Output("concentration", unit="mol/l", nominal=nominal, weight=100, **concentration)],
        dt=DT,
        horizon=200,
        control_horizon=10,
        estimator=OutputBias(),
        scenarios=[
            Scenario(
                name,
                duration=40,
                setpoints={"concentration": nominal + step(level - nominal, at=1)},
                plant=reactor,
                delays={"concentration": DELAY},  # as in the paper, the linear blocks leave it out
            )
            for name, level in setpoints.items()
        ],
    )
    delayed = replace(wiener.outputs[0], delay=DELAY)
    return wiener, replace(wiener, model=linear), replace(wiener, model=reactor, outputs=[delayed])


# Weights, horizons and limits are the paper's Table 2. Assumed: soft limits on the concentration, the flows fitted
# (the hot state is unstable above 111.8 l/min), and the setpoints. "beyond" asks for more than the limits allow.
problem, hot_linear, hot_nonlinear = controllers(
    H1,
    near=(0.1, 438.54),
    fitted=(60, 112),
    coolant={"min": 60, "max": 120},
    concentration={"min": 0, "max": 0.2},
    move_weight=10,
    setpoints={"down": 0.06, "up": 0.12, "beyond": 0.01},
)
cold, cold_linear, cold_nonlinear = controllers(
    H2,
    near=(0.96, 353.55),
    fitted=(50, 200),
    coolant={"min": 50, "max": 200},
    concentration={"min": 0.9, "max": 0.968},
    move_weight=0.001,
    setpoints={"down": 0.96, "up": 0.967, "beyond": 0.955},
)
