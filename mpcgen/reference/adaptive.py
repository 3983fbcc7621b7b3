"""A linear model whose matrices change at run time."""

from typing import Any

import numpy as np

from mpcgen.model import defaults
from mpcgen.model.restatement import sampled_matrices
from mpcgen.problem import Problem
from mpcgen.problem.structure import nominals
from mpcgen.reference.law import Array
from mpcgen.reference.nonlinear_model import NonlinearModel
from mpcgen.reference.signals import ABSURD, numbers


class AdaptiveModel(NonlinearModel):
    """Has `A`, `B` and `C` for each of the stages 0..P, and then those that held over the past sample.

    A row of `d` may have its stage as one more column; without that, it is of stage 0.
    """

    def __init__(self, problem: Problem, parameters: Array) -> None:
        super().__init__(problem, parameters)
        A, B, C, self.Bd, self.Dd = sampled_matrices(problem)
        self.matrices = {
            name: np.tile(M, (problem.horizon + 2, 1, 1)) for name, M in zip("ABC", (A, B, C), strict=True)
        }
        groups = problem.model.states, problem.inputs, problem.disturbances, problem.outputs
        self.x0, self.u0, self.d0, self.y0 = map(nominals, groups)

    def change(self, given: dict[str, Any]) -> None:
        """Take new matrices: all of them, or none."""
        horizon, states, y = self.problem.horizon, self.scale[: self.nx], defaults(self.problem).output_scale
        sizes = {"A": (states, states), "B": (states, self.argument_scale[self.nx :]), "C": (y, states)}
        changed = {}
        for name, value in given.items():
            shape = self.matrices[name].shape[1:]
            stages = numbers(f"set_model: {name}", value)
            if stages.ndim < 2 and 1 in shape and stages.size == np.prod(shape):
                stages = stages.reshape(shape)
            if stages.shape not in (shape, (horizon, *shape), (horizon + (name == "C"), *shape)):
                wanted = f"{shape}, or {(horizon, *shape)} for one per stage"
                raise ValueError(f"set_model: {name} has shape {stages.shape}, but must have {wanted}")
            if not np.all(np.abs(stages) * sizes[name][1] / sizes[name][0][:, None] <= ABSURD):
                raise ValueError(f"set_model: {name} must be finite, and within range")
            if stages.shape == (horizon, *shape):
                stages = np.concatenate([stages[:1], stages] if name == "C" else [stages, stages[-1:]])
            changed[name] = stages
        for name, stages in changed.items():
            self.matrices[name][:-1] = stages

    def open_sample(self) -> None:
        for stages in self.matrices.values():
            stages[-1] = stages[0]

    def at_stages(self, d: Array, stages: Any) -> Array:
        return np.column_stack([d, stages])

    def advance(self, s: Array, u: Array, d: Array, slopes: bool = False) -> tuple[Array, Array]:
        (A, B, _), away = self._at(d)
        slope = np.tile(np.eye(self.size, self.size + self.nu), (len(s), 1, 1))
        slope[:, : self.nx, : self.size] = B @ self.offsets["input"] + self.offsets["state"]
        slope[:, : self.nx, : self.nx], slope[:, : self.nx, self.size :] = A, B
        centre = np.pad(self.x0, (0, self.size - self.nx))
        following = centre + np.einsum("pij,pj->pi", slope, np.hstack([s - centre, u - self.u0]))
        following[:, : self.nx] += away @ self.Bd.T
        return following, slope

    def output(self, s: Array, d: Array, slopes: bool = False) -> tuple[Array, Array]:
        (_, _, C), away = self._at(d)
        y = self.y0 + np.einsum("pij,pj->pi", C, s[:, : self.nx] - self.x0) + away @ self.Dd.T
        return y, np.pad(C, [(0, 0), (0, 0), (0, self.size - self.nx)])

    def _at(self, d: Array) -> tuple[list[Array], Array]:
        """Return the matrices of each row's stage, and its disturbances less their nominal values."""
        stages = d[:, -1].astype(int) if d.shape[1] > len(self.d0) else np.zeros(len(d), dtype=int)
        return [self.matrices[name][stages] for name in "ABC"], d[:, : len(self.d0)] - self.d0
