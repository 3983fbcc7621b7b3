"""Seeded random linear problems that mix every feature of the language, in badly matched units."""

import numpy as np

from mpcgen import (
    Constraint,
    Distributed,
    Disturbance,
    Input,
    Kalman,
    NeuralNetwork,
    NonMinimal,
    Output,
    OutputBias,
    PiecewiseLinear,
    Problem,
    State,
    StateSpace,
    Subsystem,
    TransferFunction,
    TransferMatrix,
    TransportDelay,
    Wiener,
    fractional,
)

KINDS = ("state space", "transfer matrix", "non-minimal", "piecewise linear", "network", "distributed")


def random_problem(seed):
    return Draw(seed).problem()


class Draw:
    """Everything is drawn at a size near one, and then multiplied by its signal's unit."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.kind = KINDS[seed % len(KINDS)]
        self.distributed = self.kind == "distributed"
        self.nu, self.ny = (int(n) for n in rng.integers(1 + self.distributed, 4, size=2))
        self.nd, self.nx = int(rng.integers(3)), int(rng.integers(1, 5))
        self.dt, self.horizon = float(rng.choice([0.1, 1, 5])), int(rng.integers(1, 13))
        self.u, self.y, self.d, self.x = (10 ** rng.uniform(-2, 3, n) for n in (self.nu, self.ny, self.nd, self.nx))
        self.u0, self.y0, self.d0, self.x0 = (
            unit * rng.normal(0, 10, len(unit)) * self.chance(0.7) for unit in (self.u, self.y, self.d, self.x)
        )
        self.stable = self.distributed or self.kind == "network" or self.chance(0.6)
        self.sample_time = self.dt if self.kind == "non-minimal" else self.pick(None, None, self.dt, self.dt / 4)
        self.tube = self.stable and self.kind in KINDS[:2] and self.chance(0.3)
        self.matrices = {name: not self.distributed and self.chance(0.12) for name in ("output", "input", "move")}
        self.has_states = self.kind in ("state space", "network")
        self.curved = set()

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def problem(self):
        rng, P = self.rng, self.horizon
        options, moves = {}, P
        if self.chance(0.35):
            cuts = np.sort(rng.choice(np.arange(1, P + 1), size=rng.integers(1, min(P, 4) + 1), replace=False))
            options["blocks"], moves = np.diff(cuts, prepend=0).tolist(), len(cuts)
        elif self.chance(0.6):
            options["control_horizon"] = moves = int(rng.integers(1, P + 1))
        for name, unit in (("output", self.y), ("input", self.u), ("move", self.u)):
            if self.matrices[name]:
                options[f"{name}_weights"] = self.definite(unit)
        if self.distributed:
            options |= self.subsystems()
        elif self.chance(0.4):
            options["terminal"] = self.definite(self.x) if self.has_states and self.chance(0.5) else "lqr"
        return Problem(
            model=self.model(),
            inputs=[self.input(j, moves) for j in range(self.nu)],
            outputs=[self.output(i) for i in range(self.ny)],
            disturbances=[Disturbance(f"d{j}", nominal=nominal) for j, nominal in enumerate(self.d0)],
            constraints=[self.constraint(n) for n in range(self.pick(0, 0, 1, 2))],
            dt=self.dt,
            horizon=P,
            estimator=self.estimator(),
            preview=self.chance(0.4),
            tunable=not any(self.matrices.values()) and self.chance(0.4),
            name="drawn",
            **options,
        )

    def definite(self, unit):
        root = self.rng.normal(size=(len(unit), len(unit) + 2)) / unit[:, None]
        return root @ root.T / 4

    def dead_time(self):
        if self.chance(0.5):
            return 0
        if self.sample_time is None:
            return self.dt * self.pick(1, 2, self.rng.uniform(0, 2.5))
        return self.sample_time * int(self.rng.integers(1, 3 * self.dt / self.sample_time))

    def poles(self, count):
        """Return continuous poles. An unstable plant has one that integrates or grows."""
        poles = -(10 ** self.rng.uniform(-1.2, 0.3, count))
        if not self.stable and self.chance(0.6):
            poles[0] = self.pick(0, 0.1)
        return poles / self.dt

    def model(self):
        linear = self.state_space() if self.has_states else self.transfer_matrix()
        if self.kind == "non-minimal":
            return NonMinimal(linear)
        if self.kind == "network":
            first = self.rng.normal(0, 0.4, (4, self.nx)) / self.x
            layers = [first, self.rng.normal(0, 0.5, (3, 4)), self.rng.normal(size=(1, 3)) * self.y[0]]
            return Wiener(linear, {"y0": NeuralNetwork(layers, [self.rng.normal(0, 0.1, len(w)) for w in layers])})
        if self.kind == "piecewise linear":
            self.curved = {i for i in range(self.ny) if i == 0 or self.chance(0.5)}
            return Wiener(linear, {f"y{i}": self.curve(i) for i in sorted(self.curved)})
        return linear

    def curve(self, i):
        v, y = (np.cumsum(self.rng.uniform(0.3, 1.2, 6)) - 2.5 for _ in range(2))
        return PiecewiseLinear(self.y[i] * (v + 3), self.y0[i] + self.pick(1, -1) * self.y[i] * y)

    def state_space(self):
        rng, n = self.rng, self.nx
        poles = self.poles(n)
        basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
        coupling = np.triu(rng.normal(0, 0.2, (n, n)), 1)
        if self.sample_time is None:
            A, gain = np.diag(poles) + coupling / self.dt, 0.5 / self.dt
        else:
            share = self.sample_time / self.dt
            A, gain = np.diag(np.exp(poles * self.sample_time)) + coupling * share, 0.5 * share
        x, y, through = self.x[:, None], self.y[:, None], 0.4 * self.chance(0.4)
        through = np.where((np.arange(self.ny) == 0) & (self.kind == "network"), 0, through)[:, None]
        states = [State(f"x{i}", nominal=self.x0[i], **self.limits(self.x0[i], self.x[i], 0.2)) for i in range(n)]
        B, Bd = (gain * x * rng.normal(size=(n, len(unit))) / unit for unit in (self.u, self.d))
        D, Dd = (through * y * rng.normal(size=(self.ny, len(unit))) / unit for unit in (self.u, self.d))
        C = y * rng.normal(size=(self.ny, n)) / self.x
        measured = {"Bd": Bd, "Dd": Dd} if self.nd else {}
        return StateSpace(x * (basis @ A @ basis.T) / self.x, B, C, D, dt=self.sample_time, states=states, **measured)

    def transfer_matrix(self):
        units = np.concatenate([self.u, self.d])
        rows = []
        for i in range(self.ny):
            # Each output has an input of its own and each input an output, so that the problem makes sense.
            main = [j < self.nu and (j == i % self.nu or i == j % self.ny) for j in range(len(units))]
            rows.append(
                [
                    self.path(self.y[i] / unit * (1 if main[j] else 0.3), j == i < self.nu)
                    if main[j] or self.chance(0.6)
                    else 0
                    for j, unit in enumerate(units)
                ]
            )
        return TransferMatrix(rows, dt=self.sample_time)

    def path(self, gain, may_be_unstable):
        poles = self.poles(int(self.rng.integers(1, 3)))
        poles = poles if may_be_unstable else -np.maximum(np.abs(poles), 0.1 / self.dt)
        zeros = self.rng.normal(0, 1, self.rng.integers(len(poles) + (self.kind != "non-minimal"))) / self.dt
        point = 0.2 / self.dt
        if self.sample_time is not None:
            poles, zeros, point = (np.exp(value * self.sample_time) for value in (poles, zeros, point))
        num, den = np.atleast_1d(np.poly(zeros)), np.poly(poles)
        size = np.abs(np.polyval(den, point)) / np.prod(np.abs(point - zeros) + 0.2 * np.abs(point - poles[0]))
        return TransferFunction(self.pick(1, -1) * gain * size * num, den, delay=self.dead_time())

    def limits(self, nominal, unit, probability):
        if not self.chance(probability):
            return {}
        low, high = nominal - unit * self.rng.uniform(0.2, 1.5), nominal + unit * self.rng.uniform(0.2, 1.5)
        sides = self.pick({"min": low}, {"max": high}, {"min": low, "max": high}, {"min": -np.inf, "max": high})
        hard = self.chance(0.35)
        penalty = {"penalty": 10 ** self.rng.uniform(0, 5) / unit**2} if self.chance(0.5) else {}
        return {**sides, "hard": hard, **penalty}

    def weight(self, unit, stages, least=-1):
        size = 10 ** self.rng.uniform(least, 0.5) / unit**2
        sequence = (size * self.rng.uniform(0.3, 2, stages)).tolist()
        return self.pick(size, size, sequence, fractional(self.rng.uniform(0.4, 1.0), size))

    def input(self, j, moves):
        unit, nominal, fields = self.u[j], self.u0[j], {}
        if self.tube and j == 0:
            nominal = 1.5 * unit
            self.u0[j] = nominal
        low, high = nominal - unit * self.rng.uniform(0.3, 1), nominal + unit * self.rng.uniform(0.3, 1)
        both = {"min": low, "max": high}
        fields |= both if self.tube and j == 0 else self.pick(both, both, both, {"min": low}, {"max": high}, {})
        if self.chance(0.6):
            fields["rate"] = unit * self.rng.uniform(0.1, 0.8) / self.dt
        if self.chance(0.25):
            fields["control_horizon"] = moves = int(self.rng.integers(1, moves + 1))
        weighted = self.matrices["input"] or self.chance(0.5)
        if weighted:
            fields["target"] = self.pick(None, "steady_state", "steady_state", nominal + 0.2 * unit)
        if weighted and not self.matrices["input"]:
            fields["weight"] = self.weight(unit, self.horizon, -2)
        if not self.matrices["move"] and (not weighted or self.chance(0.6)):
            fields["move_weight"] = self.weight(unit, moves, -2)
        return Input(f"u{j}", nominal=nominal, **fields)

    def output(self, i):
        fields, stages = self.limits(self.y0[i], self.y[i], 0.5), self.horizon
        if self.chance(0.2):
            fields["horizon"] = stages = int(self.rng.integers(1, stages + 1))
        if not self.matrices["output"]:
            fields["weight"] = 0 if i and self.stable and self.chance(0.2) else self.weight(self.y[i], stages)
        if self.tube and i == 0:
            fields["delay"] = TransportDelay(self.u[0] * self.dt * self.rng.uniform(1, 6), flow="u0")
        elif self.kind != "non-minimal" and (self.kind, i) != ("network", 0) and self.chance(0.5):
            fields["delay"] = self.dead_time()
        return Output(f"y{i}", nominal=self.y0[i], **fields)

    def constraint(self, number):
        signals = [(f"u{j}", self.u0[j], self.u[j]) for j in range(self.nu)]
        signals += [(f"y{i}", self.y0[i], self.y[i]) for i in range(self.ny) if i not in self.curved]
        if self.distributed:
            signals = [signal for signal in signals if signal[0][1] == "0"]
        elif self.has_states:
            signals += [(f"x{i}", self.x0[i], self.x[i]) for i in range(self.nx)]
        terms, middle = {}, 0.0
        for index in self.rng.permutation(len(signals))[: self.rng.integers(1, 4)]:
            name, nominal, unit = signals[index]
            terms[name] = self.pick(1, -1) * self.rng.uniform(0.5, 1.5) / unit
            middle += terms[name] * nominal
        return Constraint(terms, name=f"c{number}", **self.limits(middle, 1.0, 1))

    def estimator(self):
        if self.kind in ("non-minimal", "network") or self.tube:
            return None
        noise = {"measurement_noise": (self.y * 10 ** self.rng.uniform(-3, -1, self.ny)).tolist()}
        choices = [None, Kalman(**noise), Kalman(offsets=())]
        return self.pick(*choices, *[OutputBias(), OutputBias(), Kalman(offsets=["u0"])] * self.stable)

    def subsystems(self):
        count = min(self.nu, self.ny)
        parts = [
            Subsystem(
                f"s{n}",
                inputs=[f"u{j}" for j in range(n, self.nu, count)],
                outputs=[f"y{i}" for i in range(n, self.ny, count)],
            )
            for n in range(count)
        ]
        rounds = Distributed(rounds=int(self.rng.integers(1, 8)), tolerance=0.01 * self.u.min())
        return {"subsystems": parts, "scheme": self.pick("distributed", rounds, rounds, "decentralised")}
