"""Writes mpcgen/backends/configurations/, against which each C fragment compiles alone: ``make configurations``.

A configuration is what the generator writes for one of the small problems below, less the fragments and the numbers:
the header's sizes and types, and a declaration of each generated table and function.
"""

import re
from dataclasses import replace

import numpy as np

from mpcgen import (
    ODE,
    PIP,
    RTI,
    Constraint,
    Cost,
    DiscreteModel,
    FullState,
    Input,
    NeuralNetwork,
    NonMinimal,
    Output,
    OutputBias,
    Parameter,
    PiecewiseLinear,
    Problem,
    StateSpace,
    Subsystem,
    TransferFunction,
    TransferMatrix,
    TransportDelay,
    Wiener,
)
from mpcgen.backends import generate
from mpcgen.backends.ctext import resolve_conditions
from mpcgen.backends.frame.source import BACKENDS, fragment, unmarked

FOLDER = BACKENDS / "configurations"
OPENING = "/* Written by `make configurations`, for editors and linters. No controller is built from it. */\n"

LAG = StateSpace(A=[[0.5]], B=[[1]], dt=1)
U, Y = Input("u", nominal=1, min=0.5, max=2, rate=1, move_weight=1), Output("y", max=3, hard=True)
BASE = Problem(model=LAG, inputs=[U], outputs=[Y], dt=1, horizon=3, name="mpc")
CIRCLE = Constraint(lambda x, u, p: u.u**2, max=3)

ECONOMIC = replace(BASE, inputs=[Input("u", min=0, max=1)], outputs=[replace(Y, weight=0)], costs=[Cost({"u": 1})])

SPARE = replace(BASE, model=replace(LAG, B=[[1, 1]]), inputs=[U, Input("v", weight=1)], terminal="lqr")


def decay(x, u, p):
    return [abs(u.u) - np.tanh(x.y)]


#: Each configuration's problem, back end and precision.
PROBLEMS = {
    "linear": (
        replace(
            BASE,
            model=Wiener(replace(LAG, A=[[1]]), gains={"y": PiecewiseLinear([0, 1, 2], [0, 1, 3])}),
            outputs=[Output("y", max=3, delay=TransportDelay(1, flow="u"))],
        ),
        "native",
        "double",
    ),
    "interior": (replace(BASE, outputs=[Output("y")], horizon=28), "native", "double"),
    "tall": (replace(BASE, horizon=100, control_horizon=2), "native", "double"),
    "angles": (replace(BASE, outputs=[Output("y", period=360)]), "native", "double"),
    "sensors": (replace(BASE, outputs=[replace(Y, measured="intermittent")]), "native", "double"),
    "full_state": (replace(BASE, model=DiscreteModel(decay, ["y"]), estimator=FullState()), "native", "double"),
    "exact": (replace(BASE, outputs=[Output("y", max=3, linear_penalty=10)]), "native", "double"),
    "scheduled": (
        replace(BASE, inputs=[replace(U, rate=(-1, 2))], constraints=[Constraint({"y": 1}, max=[1, 2], stages=[1, 3])]),
        "native",
        "double",
    ),
    "distributed": (
        replace(
            BASE,
            model=StateSpace(A=np.eye(2) / 2, B=[[1, 0.1], [0.1, 1]], dt=1),
            inputs=[U, replace(U, name="v")],
            outputs=[Y, Output("z")],
            subsystems=[Subsystem("a", inputs=["u"], outputs=["y"]), Subsystem("b", inputs=["v"], outputs=["z"])],
            tunable=True,
        ),
        "native",
        "single",
    ),
    "adaptive": (replace(BASE, model=replace(LAG, adaptive=True)), "native", "double"),
    "economic": (ECONOMIC, "native", "double"),
    "derived": (
        replace(ECONOMIC, parameters=[Parameter("d", nominal=1)], costs=[Cost(lambda x, u, p: u.u / p.d)]),
        "native",
        "double",
    ),
    "targets": (SPARE, "native", "double"),
    "pip": (
        replace(
            BASE,
            model=NonMinimal(TransferMatrix([[TransferFunction([1], [1, -0.5], dt=1)]])),
            inputs=[Input("u", weight=1)],
            outputs=[Output("y")],
            solver=PIP(),
        ),
        "native",
        "double",
    ),
    "network": (
        replace(BASE, model=Wiener(LAG, gains={"y": NeuralNetwork([[[1.0]], [[1.0]]], [[0.0], [0.0]])})),
        "native",
        "double",
    ),
    "sqp": (
        replace(
            BASE,
            model=DiscreteModel(decay, ["y"]),
            outputs=[replace(Y, delay=1.5)],
            terminal=[[1.0]],
            constraints=[CIRCLE],
        ),
        "native",
        "double",
    ),
    "realtime": (
        replace(
            BASE,
            model=ODE(decay, ["y"], substeps=200),
            solver=RTI(),
            estimator=OutputBias(),
            constraints=[CIRCLE, Constraint(lambda x, u, p: x.y**2, max=3, name="disc")],
        ),
        "native",
        "double",
    ),
    "mirrored": (
        replace(BASE, model=ODE(decay, ["y"]), solver=RTI(), costs=[Cost({"u": 1}), Cost({"y": 1}, squared=True)]),
        "native",
        "double",
    ),
    "restoring": (replace(BASE, model=ODE(decay, ["y"]), costs=[Cost({"u": 1})]), "native", "double"),
    "radau": (replace(BASE, model=ODE(decay, ["y"], method="radau")), "native", "double"),
    "parameters": (
        replace(
            BASE,
            model=ODE(lambda x, u, p: [u.u - p.rate * x.y], ["y"], method="radau"),
            parameters=[Parameter("rate", nominal=1, estimate=True, min=0)],
        ),
        "native",
        "double",
    ),
    "acados_linear": (BASE, "acados", "double"),
    "acados_economic": (ECONOMIC, "acados", "double"),
    "acados": (
        replace(BASE, model=DiscreteModel(decay, ["y"], output=lambda x, p: [np.sinh(x.y)])),
        "acados",
        "double",
    ),
}


def fragments():
    return sorted(path for path in BACKENDS.rglob("*.[ch]") if path.parent != FOLDER)


def bare(code):
    """Drop comments, blank lines, and what only C++ reads."""
    code = re.sub(r" */\*.*?\*/|#ifdef __cplusplus.*?#endif", "", code, flags=re.DOTALL)
    return re.sub(r"\n+", "\n", code).lstrip("\n")


def declarations(source):
    """Declare the macros, tables and functions of a controller that come from no fragment."""
    written = {line for path in fragments() for line in bare(path.read_text()).splitlines()}
    forms = {
        r"#define .*": r"\g<0>",
        r"static (const [\w ]+ \w+\[\d+\]).* = \{": r"extern \1;",
        r"(?:INLINE|OUTLINE) (void \w+\(.*\))": r"\1;",
    }
    source = source.replace("vec *restrict", "void *restrict")  # vector.h comes after a configuration
    lines = [line for line in bare(source).splitlines() if line not in written]
    return "".join(
        found.expand(declared) + "\n"
        for line in lines
        for form, declared in forms.items()
        if (found := re.fullmatch(form, line))
    )


def with_includes(types, sizes):
    """Put an #include in the place of each fragment in the header's types."""
    for path in fragments():
        if path.suffix == ".h":
            name = path.relative_to(BACKENDS).as_posix()
            text = bare(unmarked(resolve_conditions(fragment(name), sizes)))
            types = types.replace(text, f'#include "../{name}"\n')
    return types


def configurations():
    """Return the text of each file, by name."""
    files, controllers = {}, []
    for name, arguments in PROBLEMS.items():
        _, sources = generate(*arguments)
        header = bare(sources.header).removeprefix("#ifndef MPC_H_INCLUDED\n#define MPC_H_INCLUDED\n")
        interface, end, types = header.removesuffix("#endif\n").partition("} mpc_sample;\n")
        sizes = {macro: int(value) for macro, value in re.findall(r"#define (\w+) (\d+)\n", interface)}
        guard = f"#ifndef CONFIGURATION\n#define CONFIGURATION\n#define {name.upper()}_CONFIGURATION\n"
        body = f"#include <stddef.h>\n{interface}{end}{declarations(sources.source)}"
        files[f"{name}.h"] = f"{OPENING}{guard}{body}#endif\n"
        types = with_includes(types, {"MPC_SUBSYSTEMS": 0, **sizes})
        controllers.append(f"#ifdef {name.upper()}_CONFIGURATION\n{types}#endif\n")
    guard = "#ifndef CONFIGURATION_CONTROLLER_H\n#define CONFIGURATION_CONTROLLER_H\n"
    return files | {"controller.h": f"{OPENING}{guard}{''.join(controllers)}#endif\n"}


if __name__ == "__main__":
    for name, text in configurations().items():
        (FOLDER / name).write_text(text)
