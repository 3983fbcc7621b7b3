"""An FMU's XML: its model description and, for FMI 3, its build description."""

from __future__ import annotations

import re
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from mpcgen.deployment.fmu.units import base_unit
from mpcgen.deployment.fmu.variables import Interface, Variable

TOOL = "mpcgen"

_NOT_IN_XML = re.compile(r"[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_SAMPLES = 100  # in the default experiment
_CAUSALITY = {"input": "input", "output": "output", "fixed": "parameter", "tunable": "parameter", "time": "independent"}
_VARIABILITY = {
    "input": "continuous",
    "output": "discrete",
    "fixed": "fixed",
    "tunable": "tunable",
    "time": "continuous",
}
_BOUNDS = {"weight": {"min": "0"}, "up": {"min": "0"}, "down": {"max": "0"}}
_TYPES = {
    2: {"real": "Real", "integer": "Integer", "boolean": "Boolean"},
    3: {"real": "Float64", "integer": "Int32", "boolean": "Boolean"},
}
_ABILITIES = {
    2: ("canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate", "canSerializeFMUstate"),
    3: ("canGetAndSetFMUState", "canSerializeFMUState"),
}


def model_description(
    name: str, dt: float, interface: Interface, version: int, token: str, sources: Sequence[str]
) -> bytes:
    """Write modelDescription.xml. `sources` are the files to compile."""
    root = Element("fmiModelDescription", fmiVersion=f"{version}.0", modelName=name)
    root.set("guid" if version == 2 else "instantiationToken", token)
    root.set("description", f"A model predictive controller that takes a sample every {dt:.15g} units of time")
    root.set("generationTool", TOOL)
    root.set("variableNamingConvention", "flat")  # a structured name holds only ASCII

    simulation = SubElement(root, "CoSimulation", dict.fromkeys(_ABILITIES[version], "true"), modelIdentifier=name)
    simulation.set("canHandleVariableCommunicationStepSize", "false")
    if version == 2:
        _add_named(SubElement(simulation, "SourceFiles"), "File", sources)
    else:
        simulation.set("fixedInternalStepSize", repr(dt))
    if units := [*dict.fromkeys(_unit(variable) for variable in interface.variables if variable.unit)]:
        _add_units(SubElement(root, "UnitDefinitions"), units)
    _add_named(SubElement(root, "LogCategories"), "Category", ["logStatusWarning", "logStatusError"])
    SubElement(root, "DefaultExperiment", startTime="0", stopTime=repr(_SAMPLES * dt), stepSize=repr(dt))

    listed = SubElement(root, "ModelVariables")
    for at, variable in enumerate(interface.variables):
        _add_variable(listed, at, variable, version)
    _add_structure(SubElement(root, "ModelStructure"), interface, version)
    return _text(root)


def build_description(name: str, sources: Sequence[str]) -> bytes:
    root = Element("fmiBuildDescription", fmiVersion="3.0")
    configuration = SubElement(root, "BuildConfiguration", modelIdentifier=name)
    _add_named(SubElement(configuration, "SourceFileSet", language="C99"), "SourceFile", sources)
    return _text(root)


def _unit(variable: Variable) -> str:
    """A unit is any text. What XML cannot hold even when escaped is spelt out, as Python would."""
    return _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], variable.unit)


def _add_named(parent: Element, tag: str, names: Sequence[str]) -> None:
    parent.extend([Element(tag, name=name) for name in names])


def _add_units(parent: Element, names: Sequence[str]) -> None:
    for name in names:
        unit = SubElement(parent, "Unit", name=name)
        if base := base_unit(name):
            SubElement(unit, "BaseUnit", base.attributes())


def _add_variable(parent: Element, at: int, variable: Variable, version: int) -> None:
    common = {
        "name": variable.name,
        "valueReference": str(at),
        "description": variable.description,
        "causality": _CAUSALITY[variable.role],
        "variability": _VARIABILITY[variable.role],
    }
    if variable.role == "output":
        common["initial"] = "approx" if variable.type == "real" else "exact"  # start.u has the last word
    start = {"real": repr(float(variable.start)), "integer": f"{variable.start:.0f}"}
    typed = (
        {"start": start.get(variable.type, "true" if variable.start else "false")} if variable.role != "time" else {}
    )
    typed |= _BOUNDS.get(variable.domain, {}) | ({"unit": _unit(variable)} if variable.unit else {})
    if variable.unit and variable.difference:
        typed["relativeQuantity"] = "true"  # so that a change of 1 °C does not become one of 274.15 K
    tag = _TYPES[version][variable.type]
    if version == 2:
        SubElement(SubElement(parent, "ScalarVariable", common), tag, typed)
    else:
        SubElement(parent, tag, common | typed)


def _add_structure(parent: Element, interface: Interface, version: int) -> None:
    """No output follows an input before the next step, so a loop through the plant is never an algebraic one."""
    u, status, start = (interface.groups[key] for key in ("u", "status", "start"))
    unknowns: dict[str, dict[int, list[int]]] = {
        "Output": {at: [] for at in range(u, status + 1)},
        "InitialUnknown": {at: [start + at - u] for at in range(u, status)},
    }
    for tag, entries in unknowns.items():
        group = SubElement(parent, f"{tag}s") if version == 2 else parent
        for at, known in entries.items():
            if version == 2:  # which counts from 1
                SubElement(group, "Unknown", index=str(at + 1), dependencies=" ".join(str(k + 1) for k in known))
            else:
                SubElement(group, tag, valueReference=str(at), dependencies=" ".join(map(str, known)))


def _text(root: Element) -> bytes:
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'.encode()
