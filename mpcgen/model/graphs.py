"""Rewriting CasADi's expression graphs, and the few calls that stay in them.

A search, through a table's grid or for a root, is no straight line of arithmetic. It stays a call, whose results count
as constants when differentiating. The slopes come from the arithmetic that follows: the cell's polynomial, or a
Newton step from the root.

`backends/frame/nonlinear/searches.py` writes the searches in C, and CasADi does so for acados.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

SEARCH_NAME = re.compile(r"search_[0-9a-f]{12}")


@dataclass(frozen=True, eq=False)
class Search:
    """A call that stays."""

    function: ca.Function  #: from one vector to another
    subject: Any  #: what a back end needs in order to write it
    kinked: bool  #: whether the slope of what follows may jump when the results do


SEARCHES: dict[str, Search] = {}  #: by name, which is all that CasADi keeps of ours. A name is a digest of the content.


def search(content: bytes, size: int, results: Callable[[ca.MX], ca.MX], subject: Any, kinked: bool) -> ca.Function:
    """Return the call that gives `results` of a vector of this `size`."""
    name = f"search_{hashlib.sha256(content).hexdigest()[:12]}"
    if name not in SEARCHES:
        point = ca.MX.sym("point", size)
        flat = {"never_inline": True, "is_diff_in": [False], "is_diff_out": [False]}
        inner = ca.Function(f"{name}_inner", [point], [ca.densify(results(point))], flat)
        # CasADi's forward mode gives NaN through a call whose slope it can see to be zero. This one it cannot.
        nothing = ca.if_else(ca.sum1(point) > 1e308, ca.sum1(point), 0)
        function = ca.Function(name, [point], [inner(point) + nothing], {"never_inline": True})
        SEARCHES[name] = Search(function, subject, kinked)
    return SEARCHES[name].function


def nodes(function: ca.Function, operations: Sequence[int]) -> dict[int, ca.SX]:
    """Return the results of those operations, by the number of their instruction."""
    found = [k for k in range(function.n_instructions()) if function.instruction_id(k) in operations]
    every = function.instructions_sx() if found else None
    return {k: every[k] for k in found}  # type: ignore[index]


def calls(function: ca.Function) -> dict[int, ca.Function]:
    """Return the functions that one calls, by the number of the instruction."""
    return {k: node.which_function() for k, node in nodes(function, [ca.OP_CALL]).items()}


def call(function: ca.Function, operands: Sequence[ca.SX]) -> list[ca.SX]:
    """Call a function on the nonzeros of all its arguments, for those of all its results."""
    entries = iter(operands)
    arguments = [
        ca.SX(function.sparsity_in(i), ca.vertcat(ca.SX(0, 1), *(next(entries) for _ in range(function.nnz_in(i)))))
        for i in range(function.n_in())
    ]
    return [entry for result in function.call(arguments) for entry in result.nonzeros()]


def rebuilt(
    function: ca.Function,
    change: Callable[[int, ca.SX, ca.SX], ca.SX] = lambda _, result, __: result,
    called: Callable[[ca.Function, Sequence[ca.SX]], list[ca.SX]] = call,
) -> ca.Function:
    """Run a function's instructions on symbols.

    Each result becomes ``change(number, result, first operand)``, and each call is made by `called`.
    """
    symbols, callees = function.sx_in(), calls(function)
    held: dict[int, ca.SX] = {}
    results = [ca.SX.zeros(function.sparsity_out(i)) for i in range(function.n_out())]
    for k in range(function.n_instructions()):
        operation, sources = function.instruction_id(k), function.instruction_input(k)
        targets = function.instruction_output(k)
        if operation == ca.OP_CONST:
            held[targets[0]] = ca.SX(function.instruction_constant(k))
        elif operation == ca.OP_INPUT:
            held[targets[0]] = symbols[sources[0]].nz[sources[1]]
        elif operation == ca.OP_OUTPUT:
            results[targets[0]].nz[targets[1]] = held[sources[0]]
        elif operation == ca.OP_CALL:
            held.update(zip(targets, called(callees[k], [held[source] for source in sources]), strict=True))
        else:
            operands = [held[source] for source in sources]
            result = (ca.SX.binary if len(operands) == 2 else ca.SX.unary)(operation, *operands)
            held[targets[0]] = change(k, result, operands[0])
    return ca.Function(function.name(), symbols, results)


def without_search_slopes(values: ca.SX) -> ca.SX:
    """Put zeros for the derivatives of searches, which CasADi leaves as calls."""
    symbols = ca.vertcat(ca.SX(0, 1), *ca.symvar(values))
    function = ca.Function("graph", [symbols], [values])
    if all(callee.name() in SEARCHES for callee in calls(function).values()):
        return values

    def called(callee: ca.Function, operands: Sequence[ca.SX]) -> list[ca.SX]:
        return call(callee, operands) if callee.name() in SEARCHES else [ca.SX(0)] * callee.nnz_out()

    return rebuilt(function, called=called)(symbols)


def jacobian(values: ca.SX, by: ca.SX) -> ca.SX:
    """Return a sparse Jacobian by the forward mode, in which a branch that ``np.where`` left out spreads no NaN."""
    if not values.numel():
        return ca.SX(0, by.numel())
    seeds = [[ca.SX(ca.DM(column))] for column in np.eye(by.numel())]
    return ca.sparsify(without_search_slopes(ca.horzcat(*(column for (column,) in ca.forward([values], [by], seeds)))))
