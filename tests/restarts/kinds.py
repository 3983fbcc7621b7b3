"""A small problem for each kind of controller, with signals far from zero and of different sizes."""

from dataclasses import replace

import numpy as np

import mpcgen as m
from tests.compatibility import plants

VALVE = m.Input("valve", unit="%", nominal=40, min=0, max=100, rate=30, weight=1e-4, move_weight=1e-3)
LEVEL = m.Output("level", unit="m", nominal=2, max=2.6)
LOAD = m.Disturbance("load", nominal=7)
TANK = m.StateSpace([[0.8, 0.1], [0, 0.5]], [[0], [0.05]], [[1, 0]], Bd=[[0.1], [0]], dt=1)
LAG = m.TransferFunction([0.02], [3, 1])
BASE = m.Problem(name="tank", model=TANK, inputs=[VALVE], outputs=[LEVEL], disturbances=[LOAD], dt=1, horizon=6)


def drain(x, u, p):
    return [0.01 * u.valve + 0.1 * (p.load - 7) - p.outlet * x.level**2, x.level - x.warmth]


def bill(x, u, p):
    return p.price * u.valve


def wear(x, u, p):
    return 0.01 * np.exp(u.valve / 30)


def strain(x, u, p):
    return ((u.valve - 40) / 20) ** 2 + 0.1 * (x.level - 2) ** 2


STATES = [m.State("level", unit="m", nominal=2), m.State("warmth", nominal=2)]
OUTLET = m.Parameter("outlet", nominal=0.1)
CURVED = replace(BASE, model=m.ODE(drain, STATES), parameters=[OUTLET], tunable=True)
SLOW = np.poly([0.99, 0.985, 0.98, 0.975])
TWO_LAGS = m.TransferFunction([0.004, 0.002, 0.001], [1, -1.1, 0.3, 0], dt=1)

KINDS = {
    "condensed": replace(
        BASE,
        model=m.TransferMatrix([[m.TransferFunction([0.01, 0.02], [6, 5, 1], delay=1.5), replace(LAG, delay=2)]]),
        outputs=[replace(LEVEL, delay=1.5)],
        preview=True,
        tunable=True,
        control_horizon=3,
    ),
    "intermittent": replace(
        BASE,
        model=replace(TANK, C=np.eye(2), D=[[0.002], [0]]),
        outputs=[LEVEL, m.Output("inflow", nominal=1, weight=0, delay=2, measured="intermittent")],
    ),
    "pip": replace(
        BASE,
        model=m.NonMinimal(m.TransferMatrix([[TWO_LAGS]])),
        inputs=[replace(VALVE, move_weight=0)],
        outputs=[replace(LEVEL, max=None)],
        disturbances=[],
        solver=m.PIP(form="forward_path"),
    ),
    "wiener": replace(
        BASE,
        model=m.Wiener(TANK, gains={"level": m.PiecewiseLinear([-2, 0, 2], [1, 2, 5])}),
        outputs=[replace(LEVEL, delay=m.TransportDelay(20, flow="valve"))],
        inputs=[replace(VALVE, min=4)],
    ),
    "sqp": replace(
        CURVED,
        outputs=[replace(LEVEL, delay=1.5)],
        parameters=[replace(OUTLET, estimate=True, drift=1e-3, min=0.01, max=1)],
    ),
    "rti": replace(CURVED, solver=m.RTI(), preview=True, costs=[m.Cost({"valve": 0.002})]),
    "adaptive": replace(BASE, model=replace(TANK, adaptive=True)),
    "distributed": plants.pair,
    "stagewise": replace(BASE, horizon=320, outputs=[replace(LEVEL, max=None)]),
    "network": replace(
        BASE,
        model=m.Wiener(TANK, gains={"level": m.NeuralNetwork([[[0.8, 0.1]], [[1.5]]], [[0.0], [0.0]])}),
    ),
    "slow poles": replace(
        BASE, model=m.TransferFunction([0.02 * SLOW.sum()], SLOW, dt=1), disturbances=[], estimator=m.Kalman()
    ),
    "angle": replace(BASE, outputs=[m.Output("level", nominal=2, period=1.5)]),
    "full state": replace(CURVED, outputs=[LEVEL, m.Output("warmth", nominal=2, weight=0)], estimator=m.FullState()),
    "tube": replace(
        CURVED,
        inputs=[replace(VALVE, min=4)],
        outputs=[replace(LEVEL, delay=m.TransportDelay(20, flow="valve"))],
        estimator=m.OutputBias(),
        solver=m.RTI(),
    ),
    "economic": replace(CURVED, costs=[m.Cost({"valve": 0.002})]),
    "prices": replace(BASE, parameters=[m.Parameter("price", nominal=0.002)], costs=[m.Cost(bill)]),
}
KINDS["dead time in an nlp"] = replace(KINDS["condensed"], costs=[m.Cost(wear)], solver=m.RTI())
KINDS["ellipse"] = replace(CURVED, constraints=[m.Constraint(strain, max=0.1)], solver=m.RTI())
KINDS["feedback pip"] = replace(KINDS["pip"], solver=m.PIP())


def samples(problem, count, seed=0):
    """Return (y, r, d) for each sample: a walk away from nominal, with gaps in the intermittent readings."""
    rng, y0 = np.random.default_rng(seed), np.array([output.nominal for output in problem.outputs])
    y = y0 + 0.2 + np.cumsum(0.03 * rng.normal(size=(count, len(y0))), axis=0)
    y[(rng.random(y.shape) < 0.6) & [output.measured == "intermittent" for output in problem.outputs]] = np.nan
    rows = (problem.horizon,) if problem.preview else ()
    r = y0 + 0.5 + 0.1 * rng.normal(size=(count, *rows, len(y0)))
    d = [signal.nominal for signal in problem.disturbances] + 0.2 * rng.normal(
        size=(count, *rows, len(problem.disturbances))
    )
    return list(zip(y, r, d, strict=True))


def change_settings(problem, controller):
    """Change every setting that the problem has."""
    valve = problem.inputs[0]
    span = valve.max - valve.min
    controller.set_limits(valve.name, max=valve.nominal + 0.15 * span, **({"rate": (-5, np.inf)} if valve.rate else {}))
    if problem.outputs[0].max is not None:
        stages = problem.horizon + (getattr(problem.model, "D", None) is not None)
        controller.set_limits("level", max=[np.inf, *np.linspace(2.5, 2.3, stages - 1)])
    if problem.tunable:
        controller.set_weights("level", weight=np.linspace(1, 3, problem.horizon))
        controller.set_weights("valve", move_weight=2e-3)
    if valve.weight and not isinstance(problem.solver, m.PIP):
        controller.set_target("valve", np.linspace(45, 50, problem.horizon))
    controller.set_parameters(**{parameter.name: 1.1 * parameter.nominal for parameter in problem.parameters})
    if getattr(problem.model, "adaptive", False):
        controller.set_model(A=[[0.7, 0.1], [0, 0.6]], B=np.linspace([[0], [0.04]], [[0], [0.06]], problem.horizon))
