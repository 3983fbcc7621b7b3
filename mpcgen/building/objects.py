"""Reading a compiler's output: the sizes in an ELF file, or in an object file for Windows (COFF)."""

from __future__ import annotations

import re
import struct
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from elftools.elf.elffile import ELFFile

_WRITABLE, _ALLOCATED = 1, 2  # ELF section flags
_STORED = (".text", ".rodata", ".srodata", ".data.rel.ro")
_WITH_STATE = re.compile(r"_(?:get_estimate|get_plan|get_state|set_state)_needs_")

# From Microsoft's "PE Format".
_COFF_MACHINES = (b"\x64\x86", b"\x64\xaa", b"\x4c\x01")  # x86-64, ARM64, x86
_COFF_HEADER, _COFF_SECTION, _COFF_SYMBOL = map(struct.Struct, ("<2xH4xII4x", "<8s8xI16xI", "<8sIh2xBB"))
_COFF_UNINITIALISED, _COFF_NOT_LOADED, _COFF_WRITABLE, _COFF_EXTERNAL = 0x80, 0x02000800, 0x80000000, 2


@dataclass(frozen=True)
class _Section:
    name: str
    size: int
    stored: bool  #: takes room in the program, as zeroed data does not
    writable: bool


def interface_of(folder: Path, name: str) -> frozenset[str]:
    """Return the names that begin as the controller's do, in its header and in a back end's own files."""
    paths = [*folder.glob(f"{name}.h"), *folder.glob("*/**/*.c")]
    return frozenset(re.findall(rf"\b{name}_\w+", " ".join(path.read_text(errors="replace") for path in paths)))


def for_python(symbol: str, interface: Collection[str]) -> bool:
    """Whether only the Python module needs a symbol or a section: the binding's, and those that MPC_WITH_STATE adds.

    They are known by their prefixes, which the `interface` of a controller called "python" or "record" has too.
    """
    words = [word for word in re.split(r"[.$]", symbol) if word not in interface]
    return bool(_WITH_STATE.search(symbol)) or any(word.startswith(("python_", "record_")) for word in words)


def binary_sizes(path: Path, name: str, *, with_binding: bool = False) -> dict[str, Any]:
    """Return the controller's code and constants, its writable data, and the functions that it needs from libraries.

    An object file `with_binding` has a section for each function, so that those for Python can be left out.
    """
    from elftools.common.exceptions import ELFError
    from elftools.elf.elffile import ELFFile

    interface = interface_of(path.parent, name)
    with path.open("rb") as stream:
        if stream.read(2) in _COFF_MACHINES:
            return _object_sizes(*_read_coff(path.read_bytes()), with_binding, interface)
        try:
            elf = ELFFile(stream)
            if elf["e_type"] != "ET_REL":
                return _library_sizes(elf, name, interface)
            calls = [symbol.name for symbol in _symbols(elf) if symbol["st_shndx"] == "SHN_UNDEF" and symbol.name]
            return _object_sizes(_elf_sections(elf), calls, with_binding, interface)
        except ELFError:
            return {"flash": path.stat().st_size, "flash_method": "the whole file", "globals": None, "calls": []}


def _object_sizes(
    sections: Iterable[_Section], calls: Iterable[str], with_binding: bool, interface: Collection[str]
) -> dict[str, Any]:
    own = [section for section in sections if not (with_binding and for_python(section.name, interface))]
    flash = sum(section.size for section in own if section.stored)
    return {
        "flash": flash or None,  # with link-time optimisation there is no code yet
        "flash_method": "share of the shared library" if with_binding else "object file",
        "globals": sum(section.size for section in own if section.writable),
        "calls": [] if with_binding else sorted(set(calls)),
    }


def _read_coff(content: bytes) -> tuple[list[_Section], list[str]]:
    """Return the sections that are loaded, and the symbols that are not defined."""
    section_count, symbols_at, symbol_count = _COFF_HEADER.unpack_from(content)
    strings_at = symbols_at + symbol_count * _COFF_SYMBOL.size

    def text(field: bytes, offset: int | None) -> str:
        source = field if offset is None else content[strings_at + offset :]
        return source.partition(b"\0")[0].decode(errors="replace")

    sections, calls, index = [], [], 0
    for at in range(section_count):
        name, size, flags = _COFF_SECTION.unpack_from(content, _COFF_HEADER.size + at * _COFF_SECTION.size)
        if not flags & _COFF_NOT_LOADED:
            label = text(name, int(name[1:].rstrip(b"\0")) if name[:1] == b"/" else None)
            sections.append(_Section(label, size, not flags & _COFF_UNINITIALISED, bool(flags & _COFF_WRITABLE)))
    while index < symbol_count:
        name, value, section, kind, extra = _COFF_SYMBOL.unpack_from(content, symbols_at + index * _COFF_SYMBOL.size)
        if (value, section, kind) == (0, 0, _COFF_EXTERNAL):
            calls.append(text(name, None if any(name[:4]) else int.from_bytes(name[4:], "little")))
        index += 1 + extra
    return sections, calls


def _elf_sections(elf: ELFFile) -> Iterator[_Section]:
    for section in elf.iter_sections():
        if section["sh_flags"] & _ALLOCATED:
            writable = bool(section["sh_flags"] & _WRITABLE) and not section.name.startswith(_STORED)
            yield _Section(section.name, section["sh_size"], section["sh_type"] != "SHT_NOBITS", writable)


def _symbols(elf: ELFFile) -> list[Any]:
    from elftools.elf.sections import SymbolTableSection

    tables = [section for section in elf.iter_sections() if isinstance(section, SymbolTableSection)]
    return [symbol for table in tables if table.name == ".symtab" for symbol in table.iter_symbols()]


def _library_sizes(elf: ELFFile, name: str, interface: Collection[str]) -> dict[str, Any]:
    """A shared library also holds the binding for Python, and a little of the compiler's run-time support."""
    sections = dict(enumerate(elf.iter_sections()))
    flash = sum(section["sh_size"] for section in sections.values() if section.name.startswith(_STORED))
    writable, in_controller = 0, False
    for symbol in _symbols(elf):
        section = sections.get(symbol["st_shndx"])
        if symbol["st_info"]["type"] == "STT_FILE":
            in_controller = symbol.name.startswith("binding")
        elif section is not None:
            local = symbol["st_info"]["bind"] == "STB_LOCAL"
            own = in_controller if local else symbol.name.startswith(f"{name}_")
            own &= not for_python(symbol.name, interface)
            if section.name.startswith(_STORED):
                flash -= 0 if own else symbol["st_size"]
            elif own and section["sh_flags"] & _WRITABLE:
                writable += symbol["st_size"]
    return {"flash": flash, "flash_method": "share of the shared library", "globals": writable, "calls": []}
