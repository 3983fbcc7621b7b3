"""The PIP law, in the optimiser's place."""

from __future__ import annotations

from mpcgen.backends.ctext import Part, Precision, join
from mpcgen.backends.frame.products import product
from mpcgen.backends.frame.rollout import rollout
from mpcgen.backends.frame.source import fragment
from mpcgen.lowering.form import Lowered
from mpcgen.lowering.pip import PipModel

_TYPES = """\
typedef char mpc_optimiser; /* a fixed law keeps nothing of its own */
"""


def pip_optimiser(form: Lowered, model: PipModel, precision: Precision) -> Part:
    """Write the law of `model`."""
    code = [
        product("pip_law", model.law, "The inputs' moves from (the state's change, r - y)", precision),
        product("pip_change", model.change, "The last change of a known state", precision),
        fragment("native/kernels/pip.c"),
    ]
    return join([rollout(form, model, precision), Part("\n".join(code), types=_TYPES)])
