"""Reading the C fragments, and giving their names a controller's prefix."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from pathlib import Path

_BACKENDS = Path(__file__).parent.parent
_WORD = re.compile(r"\b[A-Za-z][A-Za-z0-9]*_\w*")


def fragment(path: str) -> str:
    """Read a file of the back ends, such as ``frame/limits.c``."""
    return (_BACKENDS / path).read_text(encoding="utf-8")


def prefixer(name: str, texts: Iterable[str]) -> Callable[[str], str]:
    """Return a function that renames ``mpc_*`` and ``MPC_*`` for the controller `name`.

    An inner name that one of the new names would collide with, anywhere in `texts`, steps aside.
    """
    words = {word for text in texts for word in _WORD.findall(text)}
    prefixes = {"mpc_": f"{name}_", "MPC_": f"{name.upper()}_"}
    renamed = {word: prefixes[word[:4]] + word[4:] for word in words if word[:4] in prefixes}
    renamed |= {word: f"{word}_" for word in (words - set(renamed)) & set(renamed.values())}
    return lambda text: _WORD.sub(lambda found: renamed.get(found[0], found[0]), text)
