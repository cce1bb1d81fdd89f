"""What the commands that compute do with their flags."""

import json
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from surto import limits
from surto.analysis import simulate as simulating
from surto.analysis.compare import compare
from surto.analysis.exact import exact, for_a_report
from surto.analysis.sensitivity import sensitivity
from surto.analysis.solve import solve
from surto.analysis.sweep import Sweep
from surto.cli.output import Output, warn
from surto.datasets import transmission
from surto.engines.ode.solver import METHODS as CURVE_METHODS
from surto.errors import SurtoError, SurtoWarning
from surto.execution.arguments import choice, counted, whole
from surto.execution.ode_solution import TAKEN_BY, left_out
from surto.io.safe_writing import path_of
from surto.reports import folder
from surto.results.result import SUFFIXES, Fit, Result, check_target, no_animation
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import as_scenario
from surto.tables import terminal
from surto.tables.side_by_side import tabulate
from surto.waiting import interruptibly, started

Options = dict[str, Any]


def _warning(
    label: str, study: Callable[..., Result], *args: Any, said: Sequence[str] = (), **options: Any
) -> Result:
    """Run a study under a progress bar, and then print its warnings."""
    with warnings.catch_warnings(), terminal.progress_bar(label) as progress:
        warnings.simplefilter("ignore", SurtoWarning)
        result = study(*args, **options, progress=progress)
    for message in json.loads(result.data.attrs["warnings"]):
        if message not in said:
            warn(message)
    return result


def curve(scenario: ResolvedScenario, options: Options) -> Result:
    return _warning("Solving", solve, scenario, **options)


def ensemble(scenario: ResolvedScenario, options: Options) -> Result:
    return _warning("Simulating", simulating.simulate, scenario, **_checked(scenario, options))


def sweep(scenario: ResolvedScenario, options: Options) -> Result:
    return _warning("Sweeping", Sweep(scenario, **options).run)


def indices(scenario: ResolvedScenario, options: Options) -> Result:
    return _warning("Sampling", sensitivity, scenario, **options)


def solvers(scenario: ResolvedScenario, options: Options) -> Result:
    return _warning("Comparing", compare, scenario, **options)


def fit(scenario: ResolvedScenario, options: Options) -> Result:
    from surto.inference.fit import Fitting  # SciPy is slow to import

    return _warning("Fitting", Fitting(scenario, **options).run)


def law(scenario: ResolvedScenario, options: Options) -> Result:
    with terminal.progress_bar("Computing") as progress:
        return interruptibly(exact, scenario, **options, progress=progress)  # a large sort takes seconds


def cases(file: str, options: Options, out: str | None, output: Output) -> None:
    from surto.analysis.cases import read_cases  # no other command needs the table reader

    path = None if out is None else check_target(_path(out))
    if path is not None and path.exists() and Path(file).exists() and path.samefile(file):
        raise SurtoError("this is the file that is being read", place=out or "", hint="Choose another --out.")
    result = _warning("Reading", read_cases, file, **options)
    output.tables(tabulate(result.data))
    if path is not None:
        output.file(path, result)
    output.summary(result)


def chain(scenario: ResolvedScenario, as_json: bool) -> None:
    from surto.analysis.chain import Chain  # SciPy is slow to import
    from surto.reports import chain as view

    print(json.dumps(view.as_json(Chain(scenario))) if as_json else view.as_text(Chain(scenario)))


_JOBS = {
    "curve": curve,
    "ensemble": ensemble,
    "law": law,
    "sweep": sweep,
    "sensitivity": indices,
    "solvers": solvers,
    "fit": fit,
}
_SIDE_BY_SIDE = ("curve", "ensemble", "law")
_WORKPLACE = ("scheduler", "checkpoint")
_FIT_METHODS = ("mle", "mcmc")


def one(kind: str, scenario: ResolvedScenario, options: Options, out: str | None, output: Output) -> None:
    """Make one result of this kind."""
    path = None if out is None else _path(out)
    # A name such as runs.xlsx is meant for a file, and is refused as one; beta-0.3 is a folder.
    to_file = path is not None and not path.is_dir() and path.suffix[1:].isalpha()
    if path is not None and to_file:
        check_target(path)
        if path.suffix.lower() == ".gif" and (kind != "ensemble" or "space" not in scenario.values):
            raise no_animation(path)
    elif path is not None:
        folder.check(path, [kind])
        options |= {"averted": True} if "averted" in options else {}  # a report always has it
    result = _JOBS[kind](scenario, options)
    tables = tabulate(result.data)
    for name in _asked_for(scenario) if kind in _SIDE_BY_SIDE else ():
        tables[0].notes.append(f"This is at the scenario's own values; `surto {name}` does its [{name}].")
    output.tables(tables)
    if path is not None and to_file:
        output.file(path, result)
    elif path is not None:
        output.folder(
            path, as_scenario(result.scenario) if isinstance(result, Fit) else scenario, [result], tables, []
        )
    output.summary(result)


def run(
    scenario: ResolvedScenario,
    methods: Sequence[str],
    solving: Options,
    sampling: Options,
    out: str,
    output: Output,
) -> None:
    fitting: Options = {}
    for method in methods:
        choice(
            "method",
            method,
            (*CURVE_METHODS, *simulating.METHODS, *_FIT_METHODS * ("fit" in scenario.values)),
        )
        (solving if method in CURVE_METHODS else fitting if method in _FIT_METHODS else sampling)[
            "method"
        ] = method
    if sampling.get("method") == "tau" and "dt" in solving:
        sampling["dt"] = solving["dt"] if solving.get("method") in TAKEN_BY["dt"] else solving.pop("dt")
    sampling, path = _checked(scenario, sampling | {"averted": True}), _path(out)
    if path.suffix.lower() in SUFFIXES:
        raise SurtoError("run writes a folder", place=out, hint="The other commands can write a single file.")
    folder.check(path, [*_SIDE_BY_SIDE, *_asked_for(scenario)])
    threads = sampling["threads"]

    def elsewhere(study: str) -> Options:
        """Each study has a checkpoint of its own."""
        return {
            name: sampling[name] + f".{study}" * (name == "checkpoint")
            for name in _WORKPLACE
            if name in sampling
        }

    how = {name: sampling[name] for name in ("runs", "seed")} if scenario.system.individuals else solving
    swept = (
        Sweep(scenario, None, threads=threads, **how, **elsewhere("sweep"))
        if "sweep" in scenario.values
        else None
    )

    fitting |= {name: sampling[name] for name in ("seed", "threads")} | elsewhere("fit")
    fitted = (
        fit(scenario, fitting) if "fit" in scenario.values else None
    )  # first, since its data may be at fault
    mixed = left_out(scenario.system)[:1]  # which the table explains
    solved = _warning("Solving", solve, scenario, said=mixed, **solving, averted=True)
    solved.data.attrs["warnings"] = json.dumps([x for x in solved.summary()["warnings"] if x not in mixed])
    notes, remarks, results = [], [], {"solve": solved}
    try:
        with scenario.locating():
            counted(scenario)
    except SurtoError as error:
        notes.append(f"there are no stochastic runs or exact answers: {error.cause}")
        warn(f"{error.place or '.'.join(error.key)}: {notes[0]}")
    else:
        said = [*scenario.system.warnings, *transmission.r0_warnings(scenario)]
        results["simulate"] = _warning("Simulating", simulating.simulate, scenario, said=said, **sampling)
        started(import_module, "surto.plotting.figures")  # on the core that exact leaves idle
        try:
            with terminal.progress_bar("Computing") as progress:
                results["exact"] = for_a_report(scenario, progress)
        except SurtoError as error:  # also an impossible rate, in a state that no run came to
            remarks.append(f"Left out the exact answers: {error.cause}.")

    if swept:
        results["sweep"] = _warning("Sweeping", swept.run)
    if fitted:
        results["fit"] = fitted

    tables = tabulate(*(each.data for each in results.values()))
    tables[0].notes.extend(
        remarks + ["These are at the scenario's own values, not the fitted ones."] * bool(fitted)
    )
    output.tables(tables)
    files = output.folder(path, scenario, list(results.values()), tables, notes)
    found: Options = dict.fromkeys(("solve", "simulate", "exact", "sweep", "fit")) | results
    output.summary(found | {"notes": notes + remarks, "out": str(path), "files": files})


def _asked_for(scenario: ResolvedScenario) -> list[str]:
    return [name for name in ("sweep", "fit") if name in scenario.values]


def destination(out: str | None, source: str, command: str = "") -> str:
    name = (Path(source).stem.strip(".") or "scenario") + f"-{command}" * bool(command)
    return str(Path("surto-out", name)) if out is None else out


def _checked(scenario: ResolvedScenario, options: Options) -> Options:
    options = {"method": "ssa", "seed": None, "threads": None} | options
    if options["keep"] is None:
        options["keep"] = simulating.richest_keep(scenario, whole("runs", options["runs"], 1, limits.RUNS))
    checked = simulating.check_options(
        **{name: each for name, each in options.items() if name not in ("averted", *_WORKPLACE)}
    )
    simulating.check_work(scenario, checked)
    return options


def _path(out: str) -> Path:
    if not out:
        raise SurtoError("the name is empty", place="--out")
    return path_of(out)
