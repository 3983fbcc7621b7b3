"""A compiled controller's flash, RAM and stack, read from what the compiler made anyway."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpcgen.building.machine import Machine
from mpcgen.building.stack import read_stack

if TYPE_CHECKING:
    from elftools.elf.elffile import ELFFile

FOOTPRINT = "footprint.json"

_SIZE_MARK = "mpcgen controller size "
_SIZE_DIGITS = 12
_RED_ZONE = 128  # bytes below the stack pointer that x86-64 lets a function use without counting them
_WRITABLE, _ALLOCATED = 1, 2  # ELF section flags
_STORED = (".text", ".rodata", ".srodata", ".data.rel.ro")


def size_probe(name: str) -> str:
    """Return C that spells out the size of a controller, so that it can be read from any file without running it."""
    digits = (f"(char)(48 + sizeof({name}_controller) / {10**at}ULL % 10)" for at in reversed(range(_SIZE_DIGITS)))
    letters = [*(f"'{letter}'" for letter in _SIZE_MARK), *digits]
    return f"\nconst char python_spelled_size[] = {{{', '.join(letters)}}};\n"


def measure(name: str, binary: Path, probe: Path, machine: Machine) -> dict[str, Any]:
    """Measure a library or an object file, with the compiler's notes on the stack beside it. Sizes are in bytes.

    `probe` is the file that `size_probe` was compiled into.
    """
    spelled = re.search(rf"{_SIZE_MARK}(\d{{{_SIZE_DIGITS}}})".encode(), probe.read_bytes())
    controller = int(spelled[1]) if spelled else None
    sizes, stack = binary_sizes(binary, name), read_stack(binary.parent, name)
    extra = _RED_ZONE if "__x86_64__" in machine.macros else 0
    return {
        "format": 1,
        "machine": machine.label,
        **sizes,
        "ram": None if controller is None else controller + (sizes["globals"] or 0),
        "stack": None if stack.deepest is None else stack.deepest + extra,
        "stack_of_step": None if stack.step is None else stack.step + extra,
        "stack_method": stack.method,
    }


def store(footprint: dict[str, Any], folder: Path) -> None:
    (folder / FOOTPRINT).write_text(json.dumps(footprint, indent=1) + "\n")


def stored(folder: Path) -> dict[str, Any] | None:
    """Return what a build left in its folder, or None if that is missing or damaged."""
    try:
        footprint = json.loads((folder / FOOTPRINT).read_text())
        return footprint if footprint["format"] == 1 else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def binary_sizes(path: Path, name: str) -> dict[str, Any]:
    """Return the controller's code and constants, its writable data, and the functions that it needs from libraries."""
    from elftools.common.exceptions import ELFError
    from elftools.elf.elffile import ELFFile

    with path.open("rb") as stream:
        try:
            return _elf_sizes(ELFFile(stream), name)
        except ELFError:
            return {"flash": path.stat().st_size, "flash_method": "the whole file", "globals": None, "calls": []}


def _elf_sizes(elf: ELFFile, name: str) -> dict[str, Any]:
    from elftools.elf.sections import SymbolTableSection

    sections = dict(enumerate(elf.iter_sections()))
    tables = [section for section in sections.values() if isinstance(section, SymbolTableSection)]
    symbols = [symbol for table in tables if table.name == ".symtab" for symbol in table.iter_symbols()]
    if elf["e_type"] == "ET_REL":
        loaded = [section for section in sections.values() if section["sh_flags"] & _ALLOCATED]
        constant = [s for s in loaded if not s["sh_flags"] & _WRITABLE or s.name.startswith(_STORED)]
        flash = sum(section["sh_size"] for section in loaded if section["sh_type"] != "SHT_NOBITS")
        return {
            "flash": flash or None,  # with link-time optimisation there is no code yet
            "flash_method": "object file",
            "globals": sum(section["sh_size"] for section in loaded if section not in constant),
            "calls": sorted({symbol.name for symbol in symbols if symbol["st_shndx"] == "SHN_UNDEF" and symbol.name}),
        }

    # A shared library also holds the binding for Python, and a little of the compiler's run-time support.
    flash = sum(section["sh_size"] for section in sections.values() if section.name.startswith(_STORED))
    writable, in_controller = 0, False
    for symbol in symbols:
        section = sections.get(symbol["st_shndx"])
        if symbol["st_info"]["type"] == "STT_FILE":
            in_controller = symbol.name.startswith("binding")
        elif section is not None:
            local = symbol["st_info"]["bind"] == "STB_LOCAL"
            own = in_controller if local else symbol.name.startswith(f"{name}_")
            if section.name.startswith(_STORED):
                flash -= 0 if own else symbol["st_size"]
            elif own and section["sh_flags"] & _WRITABLE:
                writable += symbol["st_size"]
    return {"flash": flash, "flash_method": "share of the shared library", "globals": writable, "calls": []}
