"""Wiener MPC of the gasifier stand-in: a neural network gives PGAS, and is linearised at every sample.

The controller is that of Al Seyab and Cao, "Nonlinear model predictive control for the ALSTOM gasifier", with the
tuning of gasifier.py. Neither their simulator nor their network is public. The plant here is the linear stand-in with
an assumed nonlinear gain on PGAS, and the network is trained on a test of it.

`problem` is the Wiener MPC, and `linear` is the linear MPC on the same plant. Run as a script, this file trains the
network again from its seed, and stores it in gasifier_wiener_network.json.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
from gasifier import INPUTS, MODEL_DT, OUTPUTS, SINE, STEP, TABLES, TO_SI
from gasifier import problem as gasifier
from scipy.linalg import block_diag

import mpcgen
from mpcgen import NeuralNetwork, PiecewiseLinear, StateSpace, Wiener

NETWORK_FILE = Path(__file__).with_name("gasifier_wiener_network.json")


def state_space():
    """The tables in observer form. It is written out here because the stored network belongs to these states."""
    A, B, C = [], [], []
    for name, (denominator, numerators) in TABLES.items():
        order = len(denominator) - 1
        A.append(np.column_stack([-np.array(denominator[1:]), np.eye(order, order - 1)]))
        B.append(TO_SI[name] * np.transpose(numerators))
        C.append(np.eye(1, order))
    return StateSpace(block_diag(*A), np.vstack(B), block_diag(*C), dt=MODEL_DT)


# Assumed: where the linear PGAS is v from nominal, the plant's gain is 1 + 0.5 tanh(v / 0.2 bar). That is 1 at nominal,
# and tends to 0.5 below and 1.5 above. The sink pressure adds after this gain.
WIDTH = 0.2e5  # Pa
V = np.linspace(-4 * WIDTH, 4 * WIDTH, 65)
PRESSURE = PiecewiseLinear(V, OUTPUTS[2].nominal + V + 0.5 * WIDTH * np.log(np.cosh(V / WIDTH)))

LINEAR_BLOCK = state_space()
PLANT = Wiener(LINEAR_BLOCK, gains={"PGAS": PRESSURE})


def train(seed=0, iterations=3000):
    """Fit the 10-10-1 tanh network, from the 11 states to the deviation of PGAS, to a noisy random-step test."""
    seconds, per_second = 3000, round(1 / MODEL_DT)
    tests = [
        mpcgen.random_steps(flow, seconds, dt=1, amplitude=2.5, hold=20 + 3 * j, seed=4 * seed + j) - flow.nominal
        for j, flow in enumerate(INPUTS)
    ]
    states = [np.zeros(len(LINEAR_BLOCK.A))]
    for u in np.repeat(np.transpose(tests), per_second, axis=0):
        states.append(LINEAR_BLOCK.A @ states[-1] + LINEAR_BLOCK.B @ u)
    x = np.array(states[:-1:per_second])
    noise = np.random.default_rng(seed).normal(0, 100, seconds)  # Pa
    measured = PRESSURE(x @ LINEAR_BLOCK.C[2]) - OUTPUTS[2].nominal + noise
    return mpcgen.fit_neural_network(x, measured, hidden=(10, 10), iterations=iterations, seed=seed)


def store(network):
    layers = {part: [layer.tolist() for layer in getattr(network, part)] for part in ("weights", "biases")}
    NETWORK_FILE.write_text(json.dumps({"format": 1, **layers}) + "\n", encoding="utf-8")


def stored_network():
    stored = json.loads(NETWORK_FILE.read_text(encoding="utf-8"))
    if stored["format"] != 1:
        raise ValueError(f"{NETWORK_FILE.name} has format {stored['format']}, not 1; run this file to train it again")
    return NeuralNetwork(stored["weights"], stored["biases"])


if __name__ == "__main__":
    fit = train()
    store(fit.network)
    print(f"R_T^2 is {fit.r2:.5f} on the training data, and {fit.held_out_r2:.5f} on the held-out data")

linear = replace(gasifier, model=LINEAR_BLOCK, scenarios=[replace(test, plant=PLANT) for test in (STEP, SINE)])
problem = replace(linear, model=Wiener(LINEAR_BLOCK, gains={"PGAS": stored_network()}))
