"""How much stack a controller needs, from the files that a compiler writes beside its output."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mpcgen.building.objects import for_python, interface_of

_NODE = re.compile(r'^node: \{ title: "(.*?)" label: ".*\\n(\d+) bytes \((.*?)\)', re.MULTILINE)
_EDGE = re.compile(r'^edge: \{ sourcename: "(.*?)" targetname: "(.*?)"', re.MULTILINE)
_USAGE = re.compile(r"^.*:(\S+)\t(\d+)\t(\S+)$", re.MULTILINE)


@dataclass(frozen=True)
class Stack:
    """Bytes of stack, without those of library functions. None where the compiler does not say."""

    deepest: int | None = None  #: of any function of the interface
    step: int | None = None
    method: str = "not reported by this compiler"


def read_stack(folder: Path, name: str) -> Stack:
    """Read gcc's call graph in `folder`, or else the list of frames that gcc and clang write."""
    graph, frames = ("".join(path.read_text(errors="replace") for path in folder.glob(f)) for f in ("*.ci", "*.su"))
    interface = interface_of(folder, name)
    return from_call_graph(graph, name, interface) if graph else from_frames(frames, interface)


def from_call_graph(text: str, name: str, interface: Collection[str] = ()) -> Stack:
    """Follow the deepest chain of calls from each public function."""
    nodes = _NODE.findall(text)
    frames, callees = {title: int(size) for title, size, _ in nodes}, defaultdict(set)
    for caller, callee in _EDGE.findall(text):
        callees[caller].add(callee)

    @cache
    def depth(function: str) -> int:
        return frames.get(function, 0) + max(map(depth, callees[function]), default=0)

    if f"{name}_step" not in frames:
        return Stack()
    if any(kind == "dynamic" for _, _, kind in nodes):
        return Stack(method="a frame's size is not bounded")
    # A static function's title begins with its file and a colon.
    public = [title for title in frames if title.startswith(f"{name}_") and ":" not in title]
    if "python_open" in frames:
        public = [title for title in public if not for_python(title, interface)]
    try:
        deepest, step = max(map(depth, public)), depth(f"{name}_step")
    except RecursionError:
        return Stack(method="the code is recursive")
    indirect = any("__indirect_call" in called for called in callees.values())
    return Stack(deepest, step, "call graph, without calls through pointers" if indirect else "call graph")


def from_frames(text: str, interface: Collection[str] = ()) -> Stack:
    """Add up every frame. No function calls itself, so no chain of calls can need more."""
    frames = [(int(size), kind) for title, size, kind in _USAGE.findall(text) if not for_python(title, interface)]
    if not frames:
        return Stack()
    if any(kind == "dynamic" for _, kind in frames):
        return Stack(method="a frame's size is not bounded")
    total = sum(size + 8 for size, _ in frames)  # clang leaves out the return address that a call pushes
    return Stack(total, total, "upper bound: the sum of all frames")
