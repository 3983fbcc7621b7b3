"""Calling a CasADi function without converting its arguments, which would cost more than a small solve."""

from __future__ import annotations

import casadi as ca
import numpy as np


class Buffered:
    """Write to `inputs`, call `run`, and read `outputs`. Each holds the arrays by name."""

    def __init__(self, function: ca.Function) -> None:
        self.buffer, self.run = function.buffer()
        self.function = function
        self.inputs = {name: np.zeros(function.nnz_in(name)) for name in function.name_in()}
        self.outputs = {name: np.zeros(function.nnz_out(name)) for name in function.name_out()}
        for at, array in enumerate(self.inputs.values()):
            self.buffer.set_arg(at, array.data)
        for at, array in enumerate(self.outputs.values()):
            self.buffer.set_res(at, array.data)
