"""`surto run`: every analysis that suits a scenario, side by side in one report."""

from collections.abc import Sequence
from importlib import import_module

from surto.analysis import simulate as simulating
from surto.analysis.exact import exact_for_report
from surto.analysis.sweep import Sweep
from surto.cli import long_runs
from surto.cli.jobs import (
    ESTIMATING,
    EXECUTOR_OPTIONS,
    JOBS,
    Options,
    compute,
    output_path,
    simulation_options,
    with_progress_bar,
)
from surto.cli.output import Output, inform, warn
from surto.datasets import transmission
from surto.engines.ode.solver import METHODS as ODE_METHODS
from surto.engines.registry import methods_taking
from surto.errors import SurtoError
from surto.execution.arguments import choice, whole_people_system
from surto.execution.ode_solution import METHODS_BY_CONTROL, well_mixed_warnings
from surto.locale import N_, Message, _, translate
from surto.locale.attributes import message_attributes, read_messages
from surto.reports import folder
from surto.results import Result
from surto.results.collection import ResultCollection
from surto.results.result import SUFFIXES
from surto.scenario.resolved import ResolvedScenario
from surto.tables import terminal
from surto.waiting import started

_COMMANDS = ("solve", "simulate", "exact", "sweep", "fit")
_FIT_METHODS = ("mle", "mcmc")


def run_all(
    scenario: ResolvedScenario,
    methods: Sequence[str],
    ode: Options,
    simulation: Options,
    out: str,
    as_json: bool,
) -> None:
    """Solve, simulate and compute exact distributions, do any [sweep] and [fit], and write the report.

    `ode` and `simulation` are the keywords of `solve` and `simulate`. Each of `methods` goes to the analysis
    that has a method of that name. Whatever can be refused is refused before the long work begins. The one
    --dt arrives in `ode`. A simulation method that takes a step gets it too, and the ODE method then keeps it
    only if it takes one. A sweep solves the ODEs, except in a space or a network, where it simulates.
    """
    fitting: Options = {}
    has_fit, has_sweep = "fit" in scenario.values, "sweep" in scenario.values
    for method in methods:
        choice("method", method, (*ODE_METHODS, *simulating.METHODS, *(_FIT_METHODS if has_fit else ())))
        options = ode if method in ODE_METHODS else fitting if method in _FIT_METHODS else simulation
        options["method"] = method
    if simulation.get("method") in methods_taking("dt") and "dt" in ode:
        simulation["dt"] = ode["dt"] if ode.get("method") in METHODS_BY_CONTROL["dt"] else ode.pop("dt")
    given, path = simulation | {"averted": True}, output_path(out)
    simulation = simulation_options(scenario, {"runs": simulating.RUNS} | given)
    if path.suffix.lower() in SUFFIXES:
        hint = N_("The other commands can write a single file.")
        raise SurtoError(N_("run writes a folder"), place=out, hint=hint)
    folder.check(path, [JOBS[x][0] for x in _COMMANDS if x in scenario.values or x not in ("sweep", "fit")])
    simulation, shortening = _within_reason(scenario, simulation, given)

    swept = {name: simulation[name] for name in ("runs", "seed")} if scenario.system.individuals else ode
    sweep = Sweep(scenario, None, **swept, **_shared_options(simulation, "sweep")) if has_sweep else None
    fitting |= {"seed": simulation["seed"]} | _shared_options(simulation, "fit")
    # The fit goes first, since its data may be at fault.
    fitted = {"fit": compute("fit", scenario, fitting)} if has_fit else {}
    results, warnings, notes = _side_by_side(scenario, ode, simulation)
    warnings += shortening
    results |= ({"sweep": with_progress_bar(JOBS["sweep"][1], sweep.run)} if sweep else {}) | fitted

    output, collection = Output(as_json), ResultCollection(results.values())
    tables = collection.text_tables()
    tables[0].notes.extend(map(translate, notes))
    if fitted:
        tables[0].notes.append(_("These are at the scenario's own values, not the fitted ones."))
    output.print_tables(tables)
    files = output.write_folder(path, scenario, collection, tables, warnings)
    output.print_summary(
        {**dict.fromkeys(_COMMANDS), **results, "notes": warnings + notes, "out": str(path), "files": files}
    )


def _within_reason(
    scenario: ResolvedScenario, simulation: Options, given: Options
) -> tuple[Options, list[Message]]:
    """Return the keywords of `simulate`, shortened if they would take long, with the note that says so.

    What the user has `given` stays: a method, a number of runs, or a cluster. If the work is still long, its
    estimate is printed.
    """
    if "scheduler" in given:
        return simulation, []
    options, note = long_runs.checked(simulation), None
    sweeps = bool(scenario.system.individuals) and "sweep" in scenario.values
    with terminal.progress_bar(translate(ESTIMATING)) as progress:
        ensembles = long_runs.Ensembles(scenario, True, sweeps, progress)
        if "method" not in given:
            options, note = long_runs.shortened(ensembles, options, may_drop_runs="runs" not in given)
        notice = long_runs.notice(ensembles, options) if not note or "runs" in given else None
    for message in filter(None, (note, notice)):
        inform(message)
    if not note:
        return simulation, []
    return simulation_options(scenario, given | {"method": options.method, "runs": options.runs}), [note]


def _shared_options(simulation: Options, command: str) -> Options:
    """Return the simulation's threads and scheduler, for the sweep or the fit that `command` names.

    Any checkpoint gets ".COMMAND" added to its name, so that each analysis has its own file.
    """
    options = {name: simulation[name] for name in ("threads", *EXECUTOR_OPTIONS) if name in simulation}
    return options | ({"checkpoint": f"{options['checkpoint']}.{command}"} if "checkpoint" in options else {})


def _side_by_side(
    scenario: ResolvedScenario, ode: Options, simulation: Options
) -> tuple[dict[str, Result], list[Message], list[Message]]:
    """Return the results of solve, simulate and exact by name, then the warnings, and then the notes.

    `ode` and `simulation` are the keywords of the first two. If the counts are not whole people, only the
    ODEs are solved, and a warning says why. If the exact answers are refused, a note says why. The warnings
    that are `known` are not printed: those that the solution has shown already, and the one that the ODEs mix
    everybody, which is also removed from its result.
    """
    well_mixed = well_mixed_warnings(scenario.system)[
        :1
    ]  # The table explains this, so it is no warning here.
    solved = compute("solve", scenario, ode | {"averted": True}, known=well_mixed)
    remaining = [x for x in read_messages(solved.data.attrs, "warnings") if x not in well_mixed]
    solved.data.attrs |= message_attributes("warnings", remaining)
    try:
        with scenario.locating():
            whole_people_system(scenario)
    except SurtoError as error:
        warning = N_("there are no stochastic runs or exact answers: {cause}", cause=error.cause)
        warn(N_("{place}: {cause}", place=error.place or ".".join(error.key), cause=warning))
        return {"solve": solved}, [warning], []
    known = [*scenario.system.warnings, *transmission.r0_warnings(scenario)]
    results = {"solve": solved, "simulate": compute("simulate", scenario, simulation, known)}
    started(import_module, "surto.plotting.figures")  # This uses the core that exact leaves idle.
    try:
        results["exact"] = with_progress_bar(
            JOBS["exact"][1], lambda progress: exact_for_report(scenario, progress)
        )
    except SurtoError as error:  # The cause may also be an impossible rate, in a state that no run reached.
        return results, [], [N_("Left out the exact answers: {cause}.", cause=error.cause)]
    return results, [], []
