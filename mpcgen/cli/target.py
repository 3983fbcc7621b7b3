"""What `build`, `verify` and `bench` share when the controller runs elsewhere: --runner, --log and their reports."""

from __future__ import annotations

import argparse
import math
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpcgen.cli import UsageError, options
from mpcgen.cli.console import progress
from mpcgen.cli.times import REPEATS

if TYPE_CHECKING:
    from mpcgen.problem import Problem
    from mpcgen.target.cross import CrossBuild
    from mpcgen.target.log import Log
    from mpcgen.target.samples import Run
    from mpcgen.target.subject import Subject

_FOR_A_TARGET = ("emulated", "mhz")
_FOR_A_RUNNER = ("timeout", "samples")
_FIXED_IN_A_LOG = ("scenario", "points", "seed", "repeats", "search", "compiler", "flags", "portable")


def add_options(parser: argparse.ArgumentParser, *, timed: bool = False) -> None:
    """Add the options for a target. Call this after the command's other options."""
    group = parser.add_argument_group("on a target")
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--runner",
        metavar="COMMAND",
        help="run the self-test with this emulator or wrapper; the program's path replaces {}, or comes last",
    )
    source.add_argument("--log", metavar="FILE", help="read a self-test's saved output instead")
    group.add_argument("--timeout", type=_positive, default=300, metavar="SECONDS", help="of the runner (default: 300)")
    add_samples(group)
    group.add_argument("--emulated", action="store_true", help="label the target so, where mpcgen cannot tell")
    if timed:
        group.add_argument("--mhz", type=_positive, help="the target's clock, to turn cycles or instructions into time")
    names = (*_FOR_A_TARGET, *_FOR_A_RUNNER, *_FIXED_IN_A_LOG)
    parser.set_defaults(unset={name: parser.get_default(name) for name in names})


def add_samples(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--samples", type=options.at_least(1), metavar="N", help="cut each scenario of the self-test to this length"
    )


def chosen(args: argparse.Namespace, *, builds: bool = False) -> bool:
    """Tell whether a self-test is to run or be read, and refuse the options that would then do nothing."""
    given = [name for name, default in args.unset.items() if getattr(args, name, default) != default]
    running, reading = args.runner is not None, args.log is not None
    for name in given:
        if name in _FOR_A_RUNNER and not running:
            raise UsageError(f"--{name} needs --runner")
        if name in _FOR_A_TARGET and not (running or reading):
            raise UsageError(f"--{name} needs --runner or --log")
        if name in _FIXED_IN_A_LOG and reading and not (builds and args.compiler):
            raise UsageError(f"--{name} does not go with --log: the self-test has been built and run already")
    return running or reading


def subject_of(args: argparse.Namespace, problem: Problem) -> Subject:
    from mpcgen.target.subject import Subject

    if args.backend not in (None, "native") and set(args.backend) != {"native"}:
        raise UsageError("only the native back end builds for a target; leave out --backend")
    return Subject(problem, args.precision)


def cross_build(args: argparse.Namespace, subject: Subject) -> CrossBuild:
    from mpcgen.target.cross import CrossBuild

    return CrossBuild(subject, Path(args.out), args.compiler, args.flags)


def record_samples(args: argparse.Namespace, subject: Subject, **fixed: Any) -> list[Run]:
    """Record the self-test that the command's options and `fixed` describe."""
    from mpcgen.target.samples import Selection, collect

    given = {name: getattr(args, name) for name in ("samples", "points", "search", "seed") if name in args}
    scenarios = options.scenarios(args, [subject.problem])[0] if getattr(args, "scenario", None) else None
    selection = Selection(scenarios, **given, **fixed)
    with progress("recording the reference", selection.length(subject.problem)) as advance:
        return collect(subject, selection, advance)


@dataclass(frozen=True)
class Trial:
    """A self-test's log, and the report on its agreement with the reference, which tells of the build too."""

    log: Log
    report: dict[str, Any]


def trial(args: argparse.Namespace, subject: Subject, build: CrossBuild | None = None, **fixed: Any) -> Trial:
    """Run the self-test or read its log, as the options say."""
    from mpcgen.target.reports import agreement

    runner = _runner(args)
    if runner:
        build = build or cross_build(args, subject)
        log, path = _run(args, runner, build, record_samples(args, subject, **fixed))
    else:
        path = Path(args.log)
        log = _read(path.read_bytes(), subject, str(path))
    facts = {"name": subject.name, "backend": "native", "precision": subject.precision, "source": subject.digest}
    about = {
        "runner": runner or None,
        "log": str(path),
        "compiler": log.compiler,
        "controller_bytes": log.controller_bytes,
        "emulated": args.emulated or log.emulated or any(Path(word).name.startswith("qemu") for word in runner),
    }
    return Trial(log, {**(build.facts if build else facts), "target": about, **agreement(log, subject)})


def describe(about: Mapping[str, Any]) -> str:
    """Put a report's "target" into words."""
    place = "an emulated target" if about["emulated"] else "the target"
    return f"On {place}, with compiler {about['compiler']}. The log is {about['log']}"


def describe_footprint(sizes: Mapping[str, Any], backend: str) -> list[str]:
    """Put a build's "footprint" into words."""

    def line(label: str, size: int | None, remark: str) -> str:
        return f"  {label:<5} {'unknown' if size is None else f'{size:,} B':>12}  {remark}"

    flash = f"code and tables ({sizes['flash_method']}, {sizes['machine']})"
    if sizes.get("flash_with_libraries") and sizes["calls"]:
        flash += f"; {sizes['flash_with_libraries']:,} B with the library functions that it calls"
    ram = {None: "", 0: "; no writable globals"}.get(sizes["globals"], f", with {sizes['globals']} B of globals")
    stack = sizes["stack_method"]
    if sizes["stack"] != sizes["stack_of_step"]:
        stack = f"deepest call, and {sizes['stack_of_step']:,} B for a step ({stack})"
    lines = [line("flash", sizes["flash"], flash), line("RAM", sizes["ram"], f"one controller{ram}")]
    lines.append(line("stack", sizes["stack"], stack))
    return lines if backend == "native" else [*lines, f"  {backend}' own libraries, heap and stack are not counted"]


def _runner(args: argparse.Namespace) -> list[str]:
    if args.runner is None:
        return []
    try:
        words = [args.runner] if shutil.which(args.runner) else shlex.split(args.runner)
    except ValueError as error:
        raise UsageError(f"--runner: {str(error).lower()}") from None
    if not words or not (words[0] == "{}" or shutil.which(words[0])):
        raise UsageError(f'the runner "{"".join(words[:1])}" was not found; "{{}}" runs the self-test on this machine')
    return words


def _run(args: argparse.Namespace, runner: list[str], build: CrossBuild, runs: list[Run]) -> tuple[Log, Path]:
    from mpcgen.target.cross import LOG
    from mpcgen.target.runner import run

    # Without an operating system nothing interrupts a step, and once is enough unless more is asked for.
    repeats = getattr(args, "repeats", 1) or (REPEATS if build.machine.hosted else 1)
    with build.selftest(runs, repeats) as program:
        outcome, path = run(runner, program, args.timeout), program.with_name(LOG)
        path.write_bytes(outcome.output)
    ending = f"ended with status {outcome.status}"
    if outcome.status is None:
        ending = f"was stopped (--timeout is {args.timeout:g} s)"
    try:
        log = _read(outcome.output, build.subject, f"the runner {ending}, and its output, {path},")
    except UsageError as error:
        last = outcome.output[-400:].decode(errors="replace").splitlines()[-3:]
        said = ["".join(filter(str.isprintable, line)) for line in last if "@mpc" not in line]
        raise UsageError("\n  ".join([str(error), *filter(None, said)])) from None
    if outcome.status and (outcome.status != 1 or b"FAILED:" not in outcome.output):
        raise UsageError(f"the self-test ran to its end, but the runner {ending}; see {path}")
    return log, path


def _read(output: bytes, subject: Subject, source: str) -> Log:
    from mpcgen.target.log import LogError, read_log

    try:
        return read_log(output, subject)
    except LogError as error:
        raise UsageError(f"{source} {error}") from None


def _positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"must be a positive number, not {text}")
    return value
