"""What `run`, `solve`, `simulate` and `exact` do with their flags."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from surto import limits
from surto.engines.ode.solver import METHODS as CURVE_METHODS
from surto.errors import SurtoError, SurtoWarning, printable
from surto.results.result import SUFFIXES, Result, check_target
from surto.scenario.scenario import Scenario
from surto.studies import simulate as simulating
from surto.studies.arguments import choice, counted, whole
from surto.studies.exact import exact, for_a_report
from surto.studies.solve import solve
from surto.views import folder, terminal
from surto.views.comparison import Comparison, compare
from surto.waiting import interruptibly, started

Options = dict[str, Any]


def curve(scenario: Scenario, options: Options) -> Result:
    with warnings.catch_warnings(), terminal.progress_bar("Solving") as progress:
        warnings.simplefilter("ignore", SurtoWarning)
        result = solve(scenario, **options, progress=progress)
    for message in json.loads(result.data.attrs["warnings"]):
        _warn(message)
    return result


def ensemble(scenario: Scenario, options: Options) -> Result:
    with terminal.progress_bar("Simulating") as progress:
        return simulating.simulate(scenario, **_checked(scenario, options), progress=progress)


def law(scenario: Scenario, options: Options) -> Result:
    with terminal.progress_bar("Computing") as progress:
        return interruptibly(exact, scenario, **options, progress=progress)  # a large sort takes seconds


def chain(scenario: Scenario, as_json: bool) -> None:
    from surto.studies.chain import Chain  # SciPy is slow to import
    from surto.views import chain as view

    print(json.dumps(view.as_json(Chain(scenario))) if as_json else view.as_text(Chain(scenario)))


def one(
    job: Callable[[Scenario, Options], Result],
    scenario: Scenario,
    options: Options,
    out: str | None,
    as_json: bool,
) -> None:
    path = None if out is None else _path(out)
    # A name such as runs.xlsx is meant for a file, and is refused as one; beta-0.3 is a folder.
    to_file = path is not None and not path.is_dir() and path.suffix[1:].isalpha()
    if path is not None:
        (check_target if to_file else folder.check)(path)
    result = job(scenario, options)
    table = compare(result.data)
    if not as_json:
        terminal.print_comparison(terminal.console(), table)
    if path is not None and to_file:
        result.save(path)
        _say(f"Wrote {path}", as_json)
    elif path is not None:
        _write_folder(path, scenario, [result], table, [], as_json)
    if as_json:
        print(json.dumps(result.summary(), allow_nan=False))


def run(
    scenario: Scenario, methods: Sequence[str], solving: Options, sampling: Options, out: str, as_json: bool
) -> None:
    for method in methods:
        choice("method", method, (*CURVE_METHODS, *simulating.METHODS))
        (solving if method in CURVE_METHODS else sampling)["method"] = method
    sampling, path = _checked(scenario, sampling), _path(out)
    if path.suffix.lower() in SUFFIXES:
        raise SurtoError("run writes a folder", place=out, hint="The other commands can write a single file.")
    folder.check(path)

    notes, remarks, results = [], [], {"solve": curve(scenario, solving)}
    try:
        with scenario._locating():
            counted(scenario._system)
    except SurtoError as error:
        notes.append(f"there are no stochastic runs or exact answers: {error.cause}")
        _warn(f"{error.place or '.'.join(error.key)}: {notes[0]}")
    else:
        results["simulate"] = ensemble(scenario, sampling)
        started(import_module, "surto.views.figures")  # on the core that exact leaves idle
        try:
            with terminal.progress_bar("Computing") as progress:
                results["exact"] = for_a_report(scenario, progress)
        except SurtoError as error:  # also an impossible rate, in a state that no run came to
            remarks.append(f"Left out the exact answers: {error.cause}.")

    table = compare(*(each.data for each in results.values()))
    table.notes.extend(remarks)
    if not as_json:
        terminal.print_comparison(terminal.console(), table)
    files = _write_folder(path, scenario, list(results.values()), table, notes, as_json)
    if as_json:
        found: Options = dict.fromkeys(("solve", "simulate", "exact"))
        found |= {name: each.summary() for name, each in results.items()}
        print(
            json.dumps(found | {"notes": notes + remarks, "out": str(path), "files": files}, allow_nan=False)
        )


def default_folder(source: str) -> str:
    return str(Path("surto-out", Path(source).stem.strip(".") or "scenario"))


def _checked(scenario: Scenario, options: Options) -> Options:
    options = {"method": "ssa", "seed": None, "threads": None} | options
    if options["keep"] is None:
        options["keep"] = simulating.richest_keep(scenario, whole("runs", options["runs"], 1, limits.RUNS))
    simulating.check_options(scenario, **options)
    return options


def _path(out: str) -> Path:
    if not out:
        raise SurtoError("the name is empty", place="--out")
    return Path(os.path.expanduser(out))  # noqa: PTH111


def _write_folder(
    path: Path, scenario: Scenario, results: list[Result], table: Comparison, notes: list[str], as_json: bool
) -> list[str]:
    files = folder.write(path, scenario, [each.data for each in results], table, notes)
    _say(f"\nWrote {path / 'report.html'}, with figures, CSV and NetCDF files beside it.", as_json)
    return files


def _say(text: str, as_json: bool) -> None:
    if not as_json:
        print(text)


def _warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)
