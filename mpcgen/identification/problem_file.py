"""The text of a problem file for an identified model. Text from the log enters it only through `repr`.

- Nominal values are a steady state of the model. The inputs are at their logged means, moved as little as it takes to
  hold any integrator still.
- The horizon covers the dead time and the settling time, up to 200 stages. `dt` is the log's, or a multiple of it where
  200 of those samples would not reach 63% of the slowest response.
- Weights make every output count alike, for moves of the size used in the test. Moves are priced cautiously: the move
  weight is 5% of the tracking cost that the move's effect would run up over the horizon.
- One scenario steps each setpoint in turn, or all together if the inputs cannot easily move them apart. Another steps
  each disturbance.
- Each `tolerance` is a quarter more than the peak error in those scenarios, so `mpcgen simulate` shows when a change
  makes the loop worse. There are no limits.
"""

import keyword
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mpcgen.identification.experiment import Identified
from mpcgen.identification.logfile import Log, Signal
from mpcgen.identification.plots import printable
from mpcgen.identification.report import in_words
from mpcgen.identification.table import split_unit
from mpcgen.identification.transfer import paths_in_z
from mpcgen.identification.tuning import Tuning

TEMPLATE = '''"""A starting point, written by `mpcgen identify`.

A log does not show the plant's limits. Add each input's min, max and rate before this moves real equipment.
"""

from mpcgen import {disturbance}Input, Output, Problem, Scenario, TransferFunction, TransferMatrix, step

# Fitted to {source!r}. {time_unit}
# Coefficients are in descending powers of z, for deviations from the nominal values.
model = TransferMatrix(
    [
{rows}
    ],
    dt={model_dt},
)

problem = Problem(
    model=model,
    # A larger move_weight makes that input calmer and the loop more robust.
    inputs=[
{inputs}
    ],
{disturbances}    # A larger weight holds that output more tightly than the others.
    # `mpcgen simulate` fails an output that leaves its tolerance. These allow a quarter more than the scenarios need.
    outputs=[
{outputs}
    ],
    dt={dt},
    horizon={horizon},
    blocks={blocks},
    scenarios=[
{scenarios}
    ],
)
'''


def signal_names(log: Log) -> list[str]:
    """Return a distinct identifier for each input, then each output."""
    wanted = [signal.name for signal in (*log.inputs, *log.outputs)]
    names: list[str] = []
    for index, text in enumerate(wanted):
        role = "input" if index < log.manipulated else "disturbance" if index < len(log.inputs) else "output"
        letters = unicodedata.normalize("NFKC", split_unit(text)[0])
        base = "".join(c if f"a{c}".isidentifier() else " " for c in letters)
        base = re.sub(" +", "_", base).strip("_")[:60]
        if not base.isidentifier() or keyword.iskeyword(base):
            base = f"{role}_{base}".rstrip("_")
        name, count = base, 1
        while name in names or (name != text and name in wanted):
            count += 1
            name = f"{base}_{count}"
        names.append(name)
    return names


def problem_text(model: Identified, tuning: Tuning, tolerances: Sequence[float] | None, source: str) -> str:
    """Return a problem file. `source` names the log."""
    log, names = model.log, signal_names(model.log)
    causes, effects = names[: len(log.inputs)], names[len(log.inputs) :]
    inputs, disturbances, outputs = [], [], []
    for j, (name, signal) in enumerate(zip(causes, log.inputs, strict=True)):
        if j < log.manipulated:
            weight = f", move_weight={tuning.move_weights[j]:.3g}"
            inputs.append(_declaration("Input", name, signal, model.input_nominal[j], weight))
        else:
            disturbances.append(_declaration("Disturbance", name, signal, model.input_nominal[j], ""))
    for i, (name, signal) in enumerate(zip(effects, log.outputs, strict=True)):
        options = f", weight={tuning.output_weights[i]:.3g}" + (
            f", tolerance={tolerances[i]:.2g}" if tolerances else ""
        )
        outputs.append(_declaration("Output", name, signal, model.output_nominal[i], options))
    return TEMPLATE.format(
        disturbance="Disturbance, " * bool(disturbances),
        source=source,
        time_unit=f"The unit of time is {log.time_unit!r}." if log.time_unit else "Times are in the log's unit.",
        rows=_indented(_rows(model, causes, effects), 8),
        model_dt=_time(log.dt),
        inputs=_indented(inputs, 8),
        disturbances=f"    disturbances=[\n{_indented(disturbances, 8)}\n    ],\n" * bool(disturbances),
        outputs=_indented(outputs, 8),
        dt=_time(tuning.stride * log.dt),
        horizon=tuning.horizon,
        blocks=tuning.blocks,
        scenarios=_indented(_scenarios(model, tuning, names), 8),
    )


def _rows(model: Identified, causes: list[str], effects: list[str]) -> Iterator[str]:
    log = model.log
    for name, signal, fit in zip(effects, log.outputs, model.fits, strict=True):
        held_out = "" if fit.held_out_r2 is None else f" ({fit.held_out_r2:.4f} on held-out rows)"
        yield f"[  # {name}: {'integrating, ' * fit.integrating}R_T^2 {fit.r2:.4f}{held_out}"
        for index, (cause, path) in enumerate(zip(causes, paths_in_z(fit), strict=True)):
            terms = ", ".join(f"{label} {text}" for label, text in in_words(log, signal, fit, index))
            yield printable(f"    # from {cause}: {terms or 'no effect'}")
            delay = f", delay={_time(path[2] * log.dt)}" if path and path[2] else ""
            yield f"    TransferFunction({path[0].tolist()}, {path[1].tolist()}{delay})," if path else "    0,"
        yield "],"


def _scenarios(model: Identified, tuning: Tuning, names: list[str]) -> Iterator[str]:
    """Step the setpoints, then each disturbance in turn."""
    log, period = model.log, tuning.stride * model.log.dt
    pause = 4 * tuning.horizon

    def scenario(kind: str, changes: dict[int, list[tuple[float, int]]], count: int) -> Iterator[str]:
        yield from ("Scenario(", f'    "{kind}",', f"    duration={_time((5 + count * pause) * period)},")
        yield f"    {kind}={{"
        for index, steps in changes.items():
            nominal = float((*model.input_nominal, *model.output_nominal)[index])
            profile = "".join(f" + step({size:.3g}, at={_time((5 + turn * pause) * period)})" for size, turn in steps)
            yield f'        "{names[index]}": {_rounded(nominal, (*log.inputs, *log.outputs)[index])}{profile},'
        yield from ("    },", "),")

    moves = tuning.setpoint_moves
    changes = {len(log.inputs) + i: [(size, k) for k, size in enumerate(row) if size] for i, row in enumerate(moves)}
    yield from scenario("setpoints", changes, moves.shape[1])
    if log.disturbances:
        measured = enumerate(range(log.manipulated, len(log.inputs)))
        changes = {j: [(float(np.std(log.inputs[j].values)) / 2, turn)] for turn, j in measured}
        yield from scenario("disturbances", changes, log.disturbances)


def _declaration(kind: str, name: str, signal: Signal, nominal: float, options: str) -> str:
    unit = f", unit={_quoted(signal.unit)}" if signal.unit else ""
    column = "" if signal.name == name else f"{signal.name!r}, "
    low, high = (_rounded(value, signal) for value in (np.nanmin(signal.values), np.nanmax(signal.values)))
    return (
        f'{kind}("{name}"{unit}, nominal={_rounded(nominal, signal)}{options}),  # {column}logged from {low} to {high}'
    )


def _quoted(text: str) -> str:
    literal = repr(text)
    return literal if "'" in text or '"' in text else f'"{literal[1:-1]}"'


def _rounded(value: float | np.floating, signal: Signal) -> str:
    """Round to about a ten-thousandth of the signal's spread."""
    return repr(round(float(value), 4 - math.ceil(math.log10(np.nanstd(signal.values)))) + 0.0).removesuffix(".0")


def _time(value: float) -> str:
    return f"{value:.14g}"


def _indented(lines: Iterable[str], spaces: int) -> str:
    return "\n".join(" " * spaces + line for line in lines)
