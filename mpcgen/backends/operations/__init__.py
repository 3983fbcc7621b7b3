"""The most arithmetic operations that a step can take, worked out from the controller's own C.

It finds the dearest path. It bounds a loop from its counter, and reads a comment on the line where that is not enough:

- `/* at most N times */`, on a loop: its passes.
- `/* at most N times, and once for each change */`, on a loop: all other passes spend one of the QP's changes.
- `/* at most N changes */`, on a line in a function: the changes in one call.
- `/* at most N */`, on an integer member or a declaration with a value: it lies from 0 to `N`.
"""

from __future__ import annotations

import re

from pycparser import CParser

from mpcgen.backends.operations.preprocessor import preprocess
from mpcgen.backends.operations.worst_case import Program, Unbounded

_LIBRARY = "typedef long ptrdiff_t;\ntypedef long size_t;\n#define NULL 0\n"
#: The comments that state what the code does not show, and the C that stands for each in the analysis.
_FACTS = {
    r"\b((?:for|while) \(.*)/\* at most (.*) times \*/": r"switch (times(\2)) \1",
    r"\b((?:for|while) \(.*)/\* at most (.*) times, and once for each change \*/": r"switch (changing(\2)) \1",
    r"/\* at most (.*) changes \*/": r"limit_changes(\1);",
    r"= (.*); +/\* at most (.*) \*/": r"= limit_value(\1, \2);",
    r"; +/\* at most (.*) \*/": r" : \1;",
}


def most_operations(name: str, header: str, source: str) -> int | None:
    """Bound the additions, multiplications, divisions, comparisons and library calls on real numbers in one step.

    That is for plain C99, without vector instructions. Returns None if the code is beyond the analysis.
    """
    try:
        return bound(name, header, source)
    except (Unbounded, RecursionError):
        return None


def bound(name: str, header: str, source: str) -> int:
    """The same, but `Unbounded` names the function with a loop that needs a comment."""
    text = re.sub(rf"(static const {name}_real [^=\n]*) = \{{ /\* table \*/[^}}]*\}}", r"\1", header + source)
    for fact, meaning in _FACTS.items():
        text = re.sub(fact, meaning, text)
    program = Program(CParser().parse(preprocess(_LIBRARY + text)))
    entries = [f"{name}_step", f"{name}_step_preview"]
    return max(program.operations(entry) for entry in entries if entry in program.functions)
