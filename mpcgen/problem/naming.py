"""A problem's name, which becomes a folder, a Python module and a prefix in C."""

from __future__ import annotations

import keyword
import re
import unicodedata
from typing import Any

from mpcgen.problem import values
from mpcgen.problem.errors import ProblemError

_C_KEYWORDS = re.compile(
    "auto|bool|break|case|char|const|continue|default|do|double|else|enum|extern|false|float|for|goto|if|inline|int|"
    "long|register|restrict|return|short|signed|sizeof|static|struct|switch|true|typedef|union|unsigned|void|volatile|"
    "while"
)
MAX_LENGTH = 100


def _is_keyword(name: str) -> bool:
    return keyword.iskeyword(name) or _C_KEYWORDS.fullmatch(name) is not None


def usable(stem: str) -> str:
    """Return the nearest usable name to a file's stem."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", stem) if not unicodedata.combining(c))
    name = re.sub("[^A-Za-z0-9_]+", "_", letters).strip("_")[:MAX_LENGTH]
    if not name:
        return "controller"
    if name[0].isdigit():
        return f"mpc_{name}"[:MAX_LENGTH]
    return f"{name}_mpc" if _is_keyword(name) else name


def explicit_name(value: Any) -> str:
    """Check a name that the user chose."""
    name = values.text(value)
    if _is_keyword(name):
        raise ProblemError(f'is a keyword of C or Python; try "{usable(name)}"')
    if len(name) > MAX_LENGTH:
        raise ProblemError(f"is longer than {MAX_LENGTH} characters")
    if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
        raise ProblemError(
            f'must start with a letter and hold only ASCII letters, digits and underscores; try "{usable(name)}"'
        )
    return name
