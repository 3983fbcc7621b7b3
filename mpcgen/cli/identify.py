"""`mpcgen identify`: fit transfer functions to a logged experiment, and write a problem file."""

from __future__ import annotations

import argparse
import csv
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpcgen.cli import UsageError
from mpcgen.cli.console import console, print_json, progress, table
from mpcgen.cli.options import add_json, at_least

if TYPE_CHECKING:
    from mpcgen.identify.experiment import Identified
    from mpcgen.identify.transfer import TransferFit

DECIMAL_MARKS = {"point": ".", "comma": ","}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    names: dict[str, Any] = {"type": _names, "action": "extend", "metavar": "NAMES"}
    parser.add_argument("data", type=Path, metavar="DATA.csv", help="the log: a header, then a row per sample")
    parser.add_argument("--inputs", required=True, help="the columns that were moved, as in a,b", **names)
    parser.add_argument("--outputs", required=True, help="the columns that responded", **names)
    parser.add_argument("--out", type=Path, metavar="FILE.py", help="write a problem file")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="save the plot as PNG, SVG or PDF")
    parser.add_argument("--force", action="store_true", help="let --out and --plot replace existing files")
    add_json(parser)

    group = parser.add_argument_group("the file (by default, found from its contents)")
    group.add_argument("--time", metavar="NAME", help="the time column, or `none` to ignore it")
    group.add_argument("--dt", type=_positive, help="the sample time, where there is no time column")
    group.add_argument("--decimal", choices=DECIMAL_MARKS, help="the decimal mark")
    group.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read a date such as 01/02/03")
    group.add_argument("--encoding", help="the code page of a file that is not Unicode, such as cp1250")

    group = parser.add_argument_group("the model (by default, chosen by R_T^2 and YIC)")
    group.add_argument("--order", type=at_least(1), metavar="N", help="the number of poles of each output")
    group.add_argument("--delays", type=_counts, metavar="N,..", help="each input's first power of z^-1 (1: no delay)")
    group.add_argument("--terms", type=_counts, metavar="N,..", help="each input's number of numerator coefficients")
    group.add_argument("--integrating", help="all the outputs that integrate, or `none`", **names)
    group.add_argument("--holdout", type=float, default=0.3, metavar="SHARE", help="of the rows (default: 0.3)")


def run(args: argparse.Namespace) -> int:
    """Fit, report, and write the files asked for."""
    from mpcgen.identify.errors import DataError
    from mpcgen.identify.plots import picture, printable
    from mpcgen.identify.problem_file import problem_text

    _check_destinations(args)
    try:
        model = _fit(args)
        files = {args.plot: picture(model, args.plot.suffix[1:].lower())} if args.plot else {}
        if args.out:
            files[args.out] = problem_text(model, args.data.name).encode()
    except DataError as error:
        raise UsageError(printable(f"{args.data}: {error}")) from None
    for path, content in files.items():
        _write(path, content)

    if args.json:
        print_json(_report(model) | {"problem_file": args.out and str(args.out), "plot": args.plot and str(args.plot)})
    else:
        _print(model, args)
    for warning in model.warnings:
        console(stderr=True).print(printable(f"Warning: {warning}"), style="yellow", soft_wrap=True)
    return 0


def _fit(args: argparse.Namespace) -> Identified:
    from mpcgen.identify.experiment import identify_log
    from mpcgen.identify.logfile import read_log

    for name in args.integrating or ():
        if name not in args.outputs and args.integrating != ["none"]:
            raise UsageError(f'--integrating: "{name}" is not among the outputs, {", ".join(args.outputs)}')
    with progress("identifying", 1 + len(args.outputs)) as advance:
        log = read_log(
            args.data,
            args.inputs,
            args.outputs,
            time=args.time,
            dt=args.dt,
            decimal=DECIMAL_MARKS.get(args.decimal),
            date_order=args.date_order,
            encoding=args.encoding,
        )
        advance()
        structure = {name: getattr(args, name) for name in ("order", "delays", "terms", "integrating", "holdout")}
        return identify_log(log, advance=advance, **structure)


def _check_destinations(args: argparse.Namespace) -> None:
    from mpcgen.identify.plots import FORMATS

    if args.force and not (args.out or args.plot):
        raise UsageError("--force needs --out or --plot")
    for option, path, suffixes in (("--out", args.out, ("py",)), ("--plot", args.plot, FORMATS)):
        if path is None:
            continue
        if path.exists() and args.data.exists() and path.samefile(args.data):
            raise UsageError(f"{option} {path} is the data file; choose another name")
        if path.suffix[1:].lower() not in suffixes or path.is_dir():
            raise UsageError(f"{option} {path} must name a file that ends in .{' or .'.join(suffixes)}")
        if os.path.lexists(path) and not args.force:
            raise UsageError(f"{path} exists; choose another name, or give --force to replace it")


def _write(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that a full disk cannot cost the user the old one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise UsageError(f"cannot write {path}: {error.strerror}") from None


def _report(model: Identified) -> dict[str, Any]:
    from mpcgen.identify.problem_file import signal_names

    log = model.log
    signals = [
        {"name": signal.name, "signal": name, "unit": signal.unit, "nominal": nominal}
        for signal, name, nominal in zip(
            (*log.inputs, *log.outputs), signal_names(log), (*model.input_nominal, *model.output_nominal), strict=True
        )
    ]
    fields = ["den", "num", "den_error", "num_error", "delays", "integrating", "gains", "gain_errors", "noise_order"]
    fields += ["r2", "yic", "held_out_from", "held_out_r2", "held_out_rms"]
    outputs = zip(signals[len(log.inputs) :], model.fits, strict=True)
    return {
        "dt": log.dt,
        "samples": len(log.rows),
        "inputs": signals[: len(log.inputs)],
        "outputs": [signal | {field: getattr(fit, field) for field in fields} for signal, fit in outputs],
        "notes": log.notes,
        "warnings": model.warnings,
    }


def _print(model: Identified, args: argparse.Namespace) -> None:
    from mpcgen.identify.plots import caption, printable, text_plot

    log, screen = model.log, console()
    screen.print(printable(f"{len(log.rows)} samples, one every {log.dt:.10g} {log.time_unit}".strip()))
    for note in log.notes:
        screen.print(printable(note), soft_wrap=True)
    for signal, fit in zip(log.outputs, model.fits, strict=True):
        noise = f"coloured noise (order {fit.noise_order})" if fit.noise_order else "white noise"
        screen.print(f"\n{caption(signal)}", style="bold", end="")
        screen.print(f": order {len(fit.den) - 1}, {'integrating, ' * fit.integrating}{noise}")
        screen.print(_scores(fit))
        gain = "slope per sample" if fit.integrating else "gain"
        listing = table("", "power", "coefficient", "standard error", f"{gain} (standard error)", labels=2)
        polynomials: list[tuple[str, Any, Any, int | None, str]] = [("denominator", fit.den, fit.den_error, 1, "")]
        for j, source in enumerate(log.inputs):
            size = f"{fit.gains[j]:.5g} ({fit.gain_errors[j]:.2g})"
            polynomials.append((printable(source.name), fit.num[j], fit.num_error[j], fit.delays[j], size))
        for label, values, errors, first, size in polynomials:
            if first is None:
                listing.add_row(label, "", "no effect")
                continue
            for power in range(first, len(values)):
                cells = f"z^-{power}", f"{values[power]:.7g}", f"{errors[power]:.2g}"
                listing.add_row(label if power == first else "", *cells, size if power == first else "")
        screen.print(listing)
        screen.print("\n" + "\n".join(text_plot(signal, fit, max(min(screen.width - 15, 100), 20))), soft_wrap=True)
    if args.plot:
        screen.print(f"\nWrote {args.plot}.", soft_wrap=True)
    if args.out:
        screen.print(f"\nWrote {args.out}. Add the inputs' limits to it before it controls a plant.", soft_wrap=True)


def _scores(fit: TransferFit) -> str:
    text = f"All rows: R_T^2 {fit.r2:.4f}, YIC {fit.yic:.2f}."
    if fit.held_out_rms is None:
        return text
    r2 = "" if fit.held_out_r2 is None else f"R_T^2 {fit.held_out_r2:.4f}, "
    return f"Held-out rows: {r2}RMS error {fit.held_out_rms:.3g}. {text}"


def _names(text: str) -> list[str]:
    """Split at commas; a name that holds one goes in double quotes."""
    names = [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))]
    if not names or not all(names):
        raise argparse.ArgumentTypeError(f"must be column names with commas between them, not {text!r}")
    return names


def _counts(text: str) -> int | list[int]:
    counts = [at_least(0)(word.strip()) for word in text.split(",")]
    return counts if len(counts) > 1 else counts[0]


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number, such as 0.5, not {text}")
