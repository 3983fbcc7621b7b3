"""What a back end hands to the compiler."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sources:
    header: str  #: <name>.h
    source: str  #: <name>.c
    binding: str  #: includes the source, and adds what the Python module calls; it is compiled but not kept
    files: Mapping[str, bytes] = field(default_factory=dict)  #: more files for the built folder, by relative path
    #: More arguments for the compiler, after the binding. It runs in a folder that holds all the files above.
    arguments: tuple[str, ...] = ()
    #: Makes files that the rest determines but that take time, so only when compiling. Those of C are compiled too.
    generated: Callable[[], Mapping[str, bytes]] = dict
