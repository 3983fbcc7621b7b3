"""A cart with viscous friction, pushed to a position just short of a wall. All values are made up."""

from mpcgen import Input, Output, Problem, Scenario, StateSpace, step, steps

problem = Problem(
    model=StateSpace(A=[[0, 1], [0, -0.5]], B=[[0], [1]], C=[[1, 0]]),
    inputs=[Input("force", unit="N", min=-2, max=2, rate=10, move_weight=0.1)],
    outputs=[Output("position", unit="m", weight=1, max=1.05)],
    dt=0.1,
    horizon=30,
    control_horizon=5,
    scenarios=[
        Scenario("moves", duration=20, setpoints={"position": steps({1: 1, 7: -3, 14: 1})}),
        Scenario("push", duration=20, input_disturbances={"force": step(-0.5, at=2)}, noise={"position": 0.001}),
    ],
)
