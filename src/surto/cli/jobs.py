"""The commands that compute one result: each calls the library under a progress bar, and presents it."""

import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from surto import limits, results
from surto.analysis import simulate as simulating
from surto.analysis.compare import compare
from surto.analysis.exact import exact
from surto.analysis.sensitivity import sensitivity
from surto.analysis.solve import solve
from surto.analysis.sweep import Sweep
from surto.cli import long_runs
from surto.cli.output import Output, inform, warn
from surto.errors import SurtoError, SurtoWarning
from surto.execution.arguments import Progress, whole_number
from surto.io.safe_writing import path_of
from surto.locale import N_, Message, _, translate
from surto.locale.attributes import read_messages
from surto.reports import folder
from surto.results import Result
from surto.results.collection import ResultCollection
from surto.results.result import check_target, no_animation
from surto.results.side_by_side import OutbreakResult
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import as_scenario
from surto.tables import terminal
from surto.waiting import interruptibly

Options = dict[str, Any]
"""The keywords of a public call, from a command's flags."""

EXECUTOR_OPTIONS = ("scheduler", "checkpoint")
ESTIMATING = N_("Estimating the work")


def _simulate(scenario: ResolvedScenario, progress: Progress, **options: Any) -> Result:
    """Simulate with the command's defaults, which `simulation_options` fills in."""
    return simulating.simulate(scenario, **simulation_options(scenario, options), progress=progress)


def announce_long_runs(scenario: ResolvedScenario, options: Options) -> None:
    """Say how long a simulation with these keywords will take, if that is long and is done here."""
    options = simulation_options(scenario, options)
    if "scheduler" not in options:
        with terminal.progress_bar(translate(ESTIMATING)) as progress:
            ensembles = long_runs.Ensembles(scenario, bool(options.get("averted")), False, progress)
            message = long_runs.notice(ensembles, long_runs.checked(options))
        if message:
            inform(message)


def _exact(scenario: ResolvedScenario, **options: Any) -> Result:
    return interruptibly(exact, scenario, **options)  # A large sort takes seconds, and would hold up Ctrl-C.


def _sweep(scenario: ResolvedScenario, progress: Progress, **options: Any) -> Result:
    return Sweep(scenario, **options).run(progress)


def _fit(scenario: ResolvedScenario, progress: Progress, **options: Any) -> Result:
    from surto.inference.fit import Fitting  # SciPy is slow to import.

    return Fitting(scenario, **options).run(progress)


JOBS: dict[str, tuple[type[Result], Message, Callable[..., Result]]] = {
    "solve": (results.ODEResult, N_("Solving"), solve),
    "simulate": (results.EnsembleResult, N_("Simulating"), _simulate),
    "exact": (results.ExactResult, N_("Computing"), _exact),
    "sweep": (results.SweepResult, N_("Sweeping"), _sweep),
    "sensitivity": (results.SensitivityResult, N_("Sampling"), sensitivity),
    "compare": (results.SolverComparison, N_("Comparing"), compare),
    "fit": (results.Fit, N_("Fitting"), _fit),
}
"""For each command: the class of its result, the label of its progress bar, and the call that it makes."""


def one(command: str, scenario: ResolvedScenario, options: Options, out: str | None, as_json: bool) -> None:
    """Carry out a command of `JOBS`. `out` is a file for the result or a folder for a report, if anything.

    The target is checked before the work begins. The result's tables are then printed, or with `as_json` its
    summary. `options` holds the keywords of the command's call. A fit's report describes the scenario that
    its result records.
    """
    output, path = Output(as_json), None if out is None else output_path(out)
    to_file = path is not None and names_file(path)
    if path is not None and to_file:
        check_target(path)
        if path.suffix.lower() == ".gif" and (command != "simulate" or "space" not in scenario.values):
            raise no_animation(path)
    elif path is not None:
        folder.check(path, [JOBS[command][0]])
        options |= {"averted": True} if "averted" in options else {}  # A report always counts these.
    if command == "simulate":
        announce_long_runs(scenario, options)
    result = compute(command, scenario, options)
    collection = ResultCollection([result])
    tables = collection.text_tables()
    for name in ("sweep", "fit") if isinstance(result, OutbreakResult) else ():
        if name in scenario.values:
            note = _("This is at the scenario's own values; `surto {name}` does its [{name}].", name=name)
            tables[0].notes.append(note)
    output.print_tables(tables)
    if path is not None and to_file:
        output.write_file(path, result)
    elif path is not None:
        described = as_scenario(result.scenario) if isinstance(result, results.Fit) else scenario
        output.write_folder(path, described, collection, tables)
    output.print_summary(result)


def chain(scenario: ResolvedScenario, as_json: bool) -> None:
    """Print the states and the matrices of a scenario's Markov chain."""
    from surto.analysis.chain import Chain  # SciPy is slow to import.
    from surto.reports import chain as view

    print(json.dumps(view.as_json(Chain(scenario))) if as_json else view.as_text(Chain(scenario)))


def compute(command: str, scenario: ResolvedScenario, options: Options, known: Sequence[str] = ()) -> Result:
    """Return the result of a command of `JOBS`, and print those of its warnings that are not `known`."""
    label, call = JOBS[command][1:]
    return with_progress_bar(label, lambda progress: call(scenario, **options, progress=progress), known)


def with_progress_bar(
    label: Message, work: Callable[[Progress], Result], known: Sequence[str] = ()
) -> Result:
    """Do the work under a progress bar, and then print those of its warnings that are not `known`.

    `work` takes the progress callback. Python's own display of surto's warnings is turned off, since the
    result records them, and they are printed from there in the active language.
    """
    with warnings.catch_warnings(), terminal.progress_bar(translate(label)) as progress:
        warnings.simplefilter("ignore", SurtoWarning)
        result = work(progress)
    for message in read_messages(result.data.attrs, "warnings"):
        if message not in known:
            warn(message)
    return result


def simulation_options(scenario: ResolvedScenario, options: Options) -> Options:
    """Return the keywords of `simulate` with their defaults, or refuse them before any work is done.

    `keep`, which says how much of each run is stored, defaults to the most detail that fits in memory.
    """
    options = {"method": "ssa", "seed": None, "threads": None} | options
    if options["keep"] is None:
        options["keep"] = simulating.richest_keep(
            scenario, whole_number("runs", options["runs"], 1, limits.RUNS)
        )
    simulating.check_work(scenario, long_runs.checked(options))
    return options


def names_file(path: Path) -> bool:
    """Return whether --out is meant for a file. runs.xlsx is, and is then refused; beta-0.3 is a folder."""
    return not path.is_dir() and path.suffix[1:].isalpha()


def output_path(out: str) -> Path:
    """Return the path that --out names, which must not be empty."""
    if not out:
        raise SurtoError(N_("the name is empty"), place="--out")
    return path_of(out)
