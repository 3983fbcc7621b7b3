"""The commands as functions. Each takes a `Problem` or a path, and returns the result that its command prints."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from mpcgen._arguments import choice, file, flag, listed, whole, wrong
from mpcgen.building.options import BuildOptions
from mpcgen.building.pipeline import checked_options
from mpcgen.display import counted_progress, progress
from mpcgen.problem import Problem, load, problem_name
from mpcgen.problem.declaration import changed
from mpcgen.problem.errors import suggestion
from mpcgen.problem.loading import load_function
from mpcgen.problem.naming import usable
from mpcgen.problem.values import show
from mpcgen.results import UsageError

if TYPE_CHECKING:
    from mpcgen.analysis import Check
    from mpcgen.simulation import Simulation
    from mpcgen.simulation.times import Timing
    from mpcgen.sweeping.result import Sweep
    from mpcgen.verification.result import Verification

Source = Problem | str | os.PathLike[str]
Names = str | Sequence[str] | None
File = str | os.PathLike[str] | None


def check(problem: Source, *, precision: str = "double") -> Check:
    """Tell sizes, poles and likely trouble, without compiling. `precision` is for the memory figures."""
    from mpcgen.analysis import Check, analyse

    return Check(analyse(_problem(problem), choice("precision", precision, ("double", "single"))))


def verify(
    problem: Source, *, scenario: Names = None, points: int | None = None, seed: int = 0, **build: Any
) -> Verification:
    """Hold the compiled controller against the reference, and against the model and limits as declared.

    Parameters
    ----------
    scenario
        The name of a scenario, or several; by default all.
    points, seed
        How many random points to solve at, and their seed.
    **build
        As for `build`. `backend` may be a list, or "both".
    """
    from mpcgen import verification

    effort = {"points": points if points is None else whole("points", points, 0), "seed": whole("seed", seed, 0)}
    chosen = _names(scenario)
    return verification.verify(_problem(problem), _builds(build), scenarios=chosen, progress=progress, **effort)  # type: ignore[arg-type]


def bench(
    problem: Source,
    *,
    scenario: Names = None,
    repeats: int = 15,
    search: int = 1000,
    time_unit: str = "s",
    **build: Any,
) -> Timing:
    """Time the compiled controller, and judge its worst step by `dt`.

    Parameters
    ----------
    scenario
        The name of a scenario, or several; by default all.
    repeats, search
        How often each sample is timed, and how many cold starts the search for slow steps tries.
    time_unit
        The unit of `dt`: "ms", "s", "min" or "h".
    **build
        As for `build`. `backend` may be a list, or "both".
    """
    from mpcgen.simulation import benchmark

    return benchmark.bench(
        _problem(problem),
        _builds(build),
        scenarios=_names(scenario),
        repeats=whole("repeats", repeats, 1),
        episodes=whole("search", search, 0),
        time_unit=choice("time_unit", time_unit, tuple(benchmark.TIME_UNITS)),
        progress=progress,
    )


def simulate(
    problem: Source, *others: Source, scenario: Names = None, csv: File = None, html: File = None, **build: Any
) -> Simulation:
    """Run scenarios in closed loop, and compare any `others` with the first problem.

    Parameters
    ----------
    scenario
        The name of a scenario, or several; by default all.
    csv, html
        Where to write the data and the report, if anywhere.
    **build
        As for `build`.
    """
    from mpcgen import simulation

    problems, options, names = [_problem(one) for one in (problem, *others)], _build(build), _names(scenario)
    rows, page = file("csv", csv), file("html", html)
    return simulation.simulate(problems, options, scenarios=names, csv=rows, html=page, progress=progress)


def sweep(
    make: Callable[..., Problem] | str | os.PathLike[str],
    values: Any,
    client: Any = None,
    *,
    draws: int | None = None,
    seed: int = 0,
    scenario: Names = None,
    workers: int | None = None,
    resume: bool = True,
    csv: File = None,
    html: File = None,
    **build: Any,
) -> Sweep:
    """Run the scenarios of ``make(**point)`` at many points.

    Parameters
    ----------
    make
        A function that returns a `Problem`, or ``"FILE:FUNCTION"``.
    values
        A list of points, each a dictionary of arguments; or a dictionary of lists, for every combination. In place of
        a list there may be a distribution from `scipy.stats`.
    client
        A Dask client, to run on its cluster.
    draws, seed
        How many draws of the distributions each combination is run with, and their seed.
    scenario
        The name of a scenario, or several; by default all.
    workers
        How many processes to use on this machine; by default one for each core.
    resume
        Whether to go on from where the same sweep was interrupted.
    csv, html
        Where to write the rows and the report, if anywhere.
    **build
        As for `build`.
    """
    from mpcgen.sweeping import command, points, worker

    if isinstance(make, str | os.PathLike):
        make, name = load_function(make)
    elif callable(make):
        name = usable(getattr(getattr(make, "func", make), "__name__", "sweep").replace("<lambda>", "sweep"))
    elif isinstance(make, Problem):
        raise UsageError("sweep needs a function that returns a Problem; pass yours without calling it")
    else:
        raise UsageError(f"sweep needs a function that returns a Problem, not {show(make)}")
    return command.sweep(
        worker.Job(make, name, _names(scenario), _build(build)),
        points.points_of(values, draws if draws is None else whole("draws", draws, 1), whole("seed", seed, 0)),
        client=client,
        workers=workers if workers is None else whole("workers", workers, 1),
        resume=flag("resume", resume, default=True),
        csv=file("csv", csv),
        html=file("html", html),
        progress=counted_progress,
    )


def _problem(source: Source) -> Problem:
    if isinstance(source, str | os.PathLike):
        return load(source)
    if inspect.isroutine(source):
        raise UsageError(f"expected a Problem, not a function; call it: {source.__name__}()")
    if not isinstance(source, Problem):
        several = "; to compare several, write simulate(*problems)" if isinstance(source, list | tuple) else ""
        raise UsageError(f"expected a Problem or the path of its file, not {type(source).__name__}{several}")
    return source if source.name else changed(source, name=problem_name(source))


def _names(scenario: Names) -> list[str] | None:
    if scenario is None:
        return None
    names = listed(scenario)
    if not names or not all(isinstance(name, str) for name in names):
        raise wrong("scenario", "the name of a scenario, or a list of names", scenario)
    return list(map(str, names))


def _build(options: dict[str, Any]) -> BuildOptions:
    known = [field.name for field in fields(BuildOptions)]
    for name in options.keys() - known:
        raise TypeError(f'unknown keyword "{name}"{suggestion(name, [*known, "scenario"])}')
    return BuildOptions(*checked_options(**vars(BuildOptions(**options))))


def _builds(options: dict[str, Any]) -> list[BuildOptions]:
    given = options.get("backend", "native")
    backends = ["native", "acados"] if isinstance(given, str) and given == "both" else listed(given)
    if given is None or not backends:
        raise wrong("backend", '"native", "acados", "both", Acados(...) or a list', given)
    return [_build(options | {"backend": backend}) for backend in backends]
