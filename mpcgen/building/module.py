"""Writing and importing a controller's Python module."""

from __future__ import annotations

import hashlib
import pprint
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

import mpcgen_runtime.missing
import mpcgen_runtime.saved
import mpcgen_runtime.status  # a generated module takes its Status from here, once this is loaded
from mpcgen.backends.frame import MOST_CONFLICTS
from mpcgen.backends.frame.tables import weight_counts
from mpcgen.lowering.form import Lowered
from mpcgen.lowering.pip import PipModel

_TEMPLATE = Path(__file__).parent / "python" / "controller.py"
_PARTS = Path(mpcgen_runtime.missing.__file__), Path(mpcgen_runtime.saved.__file__), _TEMPLATE.with_name("restarts.py")
_OWN_IMPORTS = re.compile(r"^(if TYPE_CHECKING:\n    )?from mpcgen.*\n", re.MULTILINE)


def describe(form: Lowered) -> dict[str, Any]:
    """Collect what the module must know of the problem."""
    groups = {kind: getattr(form, kind) for kind in ("inputs", "outputs", "states", "disturbances", "parameters")}
    return {
        **{kind: [signal.name for signal in signals] for kind, signals in groups.items()},
        "nominal": {kind: [signal.nominal for signal in signals] for kind, signals in groups.items()},
        "offsets": list(form.memory.offsets),
        "dt": float(form.dt),
        "horizon": form.horizon,
        "preview": form.preview,
        "tunable": form.tunable,
        "adaptive": bool(form.matrices),
        "real_time": bool(form.iteration and form.iteration.real_time),
        "limits": [(limit.kind, limit.name, len(limit.stages)) for limit in form.limits],
        "fixed_law": isinstance(form.model, PipModel),
        "weight_counts": weight_counts(form),
        "movable_targets": np.diag(form.cost.retarget).astype(bool).tolist(),
        "measured": [output.measured for output in form.outputs],
        "takes_guess": form.iteration is not None,
        "estimates_parameters": bool(getattr(form.model, "estimated", ())),
        "most_conflicts": MOST_CONFLICTS,
    }


def module_text(build: dict[str, Any], problem: dict[str, Any]) -> str:
    """Fill in the module's two tables."""
    blank = "_BUILD: dict[str, Any] = {}\n_PROBLEM: dict[str, Any] = {}\n"
    filled = blank.format(*(pprint.pformat(table, width=120, compact=True) for table in (build, problem)))
    return _assembled().replace(blank, filled)


def _assembled() -> str:
    """Return the template with its parts in the place of its imports from them, so that it needs nothing of mpcgen."""
    parts = [path.read_text(encoding="utf-8").partition("import annotations\n")[2] for path in _PARTS]
    opening, _, rest = _TEMPLATE.read_text(encoding="utf-8").partition("\n__all__")
    text = _OWN_IMPORTS.sub("", "\n".join([opening, *parts])) + "\n\n__all__" + rest
    return re.sub(r"\b(Records|Restartable|missing_as_nan)\b", r"_\1", text)  # no part of a controller's interface


def import_module(path: Path, text: str) -> ModuleType:
    """Run the module under a name of its own, so that older builds in this process keep working."""
    name = _name(path, text.encode())
    if not hasattr(sys.modules.get(name), "_BUILD"):
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(text, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def answer_for(path: Path, text: bytes, module: ModuleType) -> None:
    """Give `module`'s classes the name of the module `text`, once at `path`, by which a pickled plan asks for them."""
    alias = ModuleType(_name(path, text))
    vars(alias).update({name: getattr(module, name) for name in module.__all__})
    sys.modules.setdefault(alias.__name__, alias)


def _name(path: Path, text: bytes) -> str:
    return "_mpcgen_" + hashlib.sha256(bytes(path) + text).hexdigest()[:24]
