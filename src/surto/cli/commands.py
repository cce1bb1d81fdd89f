"""The commands and their flags. Each imports its work only when it runs, so that --help is quick.

No command reads its `lang`, since that flag makes the language active by itself: see `flags.Lang`.
"""

from typing import Annotated

from typer import Argument, Exit, Option, Typer

from surto._version import __version__
from surto.cli import case_commands, flags
from surto.errors import SurtoError
from surto.locale import N_

app = Typer(
    help="What will this outbreak do, and how sure can we be?\n\nStart with: surto run measles-ilha-grande",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _version(asked: bool) -> None:
    """Print the version and exit, if --version was given. Typer calls this either way."""
    if asked:
        print(f"surto {__version__}")
        raise Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass  # This only declares --version, which acts through its own callback.


@app.command()
def run(
    scenario: flags.Source,
    set: flags.Set = None,
    method: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A method of solve, of simulate or of fit. Repeat it for each."),
    ] = None,
    dt: flags.AnyDt = None,
    runs: flags.RunsIfQuick = None,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    checkpoint: flags.Checkpoint = None,
    keep: flags.Keep = None,
    out: Annotated[
        str | None, Option(metavar="FOLDER", help="Where the report goes. Default: surto-out/NAME.")
    ] = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Solve, simulate and compute exact distributions; compare them, do any sweep or fit; write a report."""
    loaded = flags.scenario(scenario, set)
    ode = flags.numbers(dt=dt)
    simulation = flags.numbers(runs=runs, seed=seed, threads=threads) | flags.executor(scheduler, checkpoint)
    from surto.cli.run import run_all

    run_all(loaded, method or [], ode, simulation | {"keep": keep}, flags.destination(out, scenario), json)


@app.command()
def solve(
    scenario: flags.Source,
    set: flags.Set = None,
    method: Annotated[str, Option(metavar="NAME", help="auto, euler, rk2, rk4, rkf45 or lsoda.")] = "auto",
    dt: flags.Dt = None,
    tolerance: flags.Tolerance = None,
    dt_min: flags.DtMin = None,
    dt_max: flags.DtMax = None,
    halve_above: flags.HalveAbove = None,
    double_below: flags.DoubleBelow = None,
    averted: flags.Averted = False,
    out: flags.Out = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Solve the differential equations."""
    loaded = flags.scenario(scenario, set)
    options = flags.numbers(
        dt=dt,
        tolerance=tolerance,
        dt_min=dt_min,
        dt_max=dt_max,
        halve_above=halve_above,
        double_below=double_below,
    )
    from surto.cli import jobs

    jobs.one("solve", loaded, options | {"method": method, "averted": averted}, out, json)


@app.command()
def simulate(
    scenario: flags.Source,
    set: flags.Set = None,
    method: Annotated[
        str, Option(metavar="NAME", help="Exact: ssa, or the textbook direct. Approximate: tau.")
    ] = "ssa",
    runs: flags.Runs = "1000",
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    checkpoint: flags.Checkpoint = None,
    keep: flags.Keep = None,
    dt: flags.TauDt = None,
    tolerance: flags.TauTolerance = None,
    averted: flags.Averted = False,
    out: flags.Out = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Simulate stochastic runs."""
    loaded = flags.scenario(scenario, set)
    options = flags.numbers(runs=runs, seed=seed, threads=threads, dt=dt, tolerance=tolerance)
    options |= flags.executor(scheduler, checkpoint)
    from surto.cli import jobs

    jobs.one(
        "simulate",
        loaded,
        options | {"method": method, "keep": keep, "averted": averted},
        out,
        json,
    )


@app.command()
def exact(
    scenario: flags.Source,
    set: flags.Set = None,
    part: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="final_size, duration, duration_law, peak, compartments or quasi_stationary. Repeatable. "
            "Default: those that are affordable.",
        ),
    ] = None,
    until: Annotated[
        str | None,
        Option(metavar="CONDITION", help='Also the chance of, and the time until, such as "I >= 50".'),
    ] = None,
    chain: Annotated[bool, Option("--chain", help="Print the states and the matrices instead.")] = False,
    out: flags.Out = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Compute exact probabilities, with no sampling."""
    if chain and (part or until is not None or out is not None):
        raise SurtoError(N_("--chain takes no --part, --until or --out"))
    loaded = flags.scenario(scenario, set)
    from surto.cli import jobs

    if chain:
        jobs.chain(loaded, json)
    else:
        jobs.one("exact", loaded, {"parts": part or None, "until": until}, out, json)


@app.command()
def sweep(
    scenario: flags.Source,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUES",
            help="A list, beta=1,2,3; or FROM:TO:POINTS, beta=1:3:20 or beta=0.1:10:20:log. Repeat it for "
            "a grid. Default: the scenario's [sweep].",
        ),
    ] = None,
    set: flags.Set = None,
    method: Annotated[
        str | None,
        Option(metavar="NAME", help="One of solve or of simulate. Default: auto; with --runs, ssa."),
    ] = None,
    runs: Annotated[
        str | None, flags.numeric("Stochastic runs at each point. Default: the equations.")
    ] = None,
    seed: flags.Seed = None,
    independent: Annotated[
        bool,
        Option("--independent", help="Give each point its own random stream. Default: the points share one."),
    ] = False,
    threads: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    checkpoint: flags.Checkpoint = None,
    keep: Annotated[
        str | None,
        Option(
            metavar="WHAT", help="paths or outcomes; with runs, totals too. Default: the richest that fits."
        ),
    ] = None,
    dt: flags.AnyDt = None,
    tolerance: Annotated[str | None, flags.numeric("That of auto, lsoda or tau.")] = None,
    out: flags.Report = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Solve or simulate at each of many values."""
    loaded = flags.scenario(scenario, set)
    options = flags.numbers(runs=runs, seed=seed, threads=threads, dt=dt, tolerance=tolerance)
    options |= flags.executor(scheduler, checkpoint)
    options |= {"values": flags.varied(vary, "beta=0.3,0.4"), "method": method, "keep": keep}
    options["independent"] = independent
    from surto.cli import jobs

    jobs.one("sweep", loaded, options, flags.destination(out, scenario, "sweep"), json)


@app.command()
def sensitivity(
    scenario: flags.Source,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=FROM:TO",
            help="A key and its range: beta=0.2:0.8. Repeatable. Default: each free parameter, by 20%.",
        ),
    ] = None,
    set: flags.Set = None,
    samples: Annotated[
        str | None, flags.numeric("A power of 2; more narrow the intervals. Default: 4096.")
    ] = None,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    checkpoint: flags.Checkpoint = None,
    out: flags.Report = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Find which inputs matter most: Sobol indices."""
    loaded = flags.scenario(scenario, set)
    options = flags.numbers(samples=samples, seed=seed, threads=threads)
    options |= flags.executor(scheduler, checkpoint)
    options["ranges"] = flags.varied(vary, "beta=0.2:0.8")
    from surto.cli import jobs

    jobs.one(
        "sensitivity",
        loaded,
        options,
        flags.destination(out, scenario, "sensitivity"),
        json,
    )


@app.command()
def compare(
    scenario: flags.Source,
    set: flags.Set = None,
    method: Annotated[
        list[str] | None, Option(metavar="NAME", help="A method of solve. Repeatable. Default: all.")
    ] = None,
    dt: Annotated[
        list[str] | None,
        flags.numeric("A step of euler, rk2 and rk4. Repeatable. Default: time.step times 5, 1, 0.2, 0.04."),
    ] = None,
    tolerance: Annotated[
        list[str] | None,
        flags.numeric("One of rkf45, auto and lsoda. Repeatable. Default: 1e-3, 1e-5, 1e-7, 1e-9."),
    ] = None,
    out: flags.Report = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Measure the error and the cost of each ODE method."""
    loaded = flags.scenario(scenario, set)
    steps = {"dt": flags.listed("dt", dt), "tolerance": flags.listed("tolerance", tolerance)}
    from surto.cli import jobs

    out = flags.destination(out, scenario, "compare")
    jobs.one("compare", loaded, {"method": method or None, **steps}, out, json)


for _command in case_commands.COMMANDS:
    app.command()(_command)


@app.command()
def fit(
    scenario: flags.Source,
    data: Annotated[
        str | None, Option(metavar="FILE", help="A case file. Default: the data of [fit].")
    ] = None,
    set: flags.Set = None,
    method: Annotated[
        str, Option(metavar="NAME", help="mle: the greatest likelihood. mcmc: draws from the posterior.")
    ] = "mle",
    starts: Annotated[
        str | None, flags.numeric("Of the search. Default: 8, or 4 where a point is slow.")
    ] = None,
    draws: Annotated[
        str | None, flags.numeric("mle: for the bands; 200 by default. mcmc: 20,000, or 4,000 where slow.")
    ] = None,
    intervals: Annotated[
        bool, Option(help="Without them: the point estimate alone.", show_default=False)
    ] = True,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    checkpoint: flags.Checkpoint = None,
    out: flags.Report = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Estimate what the scenario's [fit] table names, and forecast."""
    loaded = flags.scenario(scenario, set)
    options = flags.numbers(starts=starts, draws=draws, seed=seed, threads=threads)
    options |= flags.executor(scheduler, checkpoint)
    options |= {"data": data, "method": method, "intervals": intervals}
    from surto.cli import jobs

    jobs.one("fit", loaded, options, flags.destination(out, scenario, "fit"), json)


@app.command()
def show(
    scenario: flags.Source,
    set: flags.Set = None,
    code: Annotated[bool, Option("--code", help="Print the code that is generated for the model.")] = False,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Print a scenario's flows, equations and R0."""
    from surto.cli import scenarios

    scenarios.show(flags.scenario(scenario, set), code, json)


@app.command()
def export(
    scenario: flags.Source,
    file: Annotated[
        str | None, Argument(help="The file to write. Default: standard output.", show_default=False)
    ] = None,
    sbml: Annotated[bool, Option("--sbml", help="As SBML Level 3, the only form.")] = False,
    set: flags.Set = None,
    out: Annotated[str | None, Option(metavar="FILE", help="The same as the argument.")] = None,
    lang: flags.Lang = "en",
) -> None:
    """Write a scenario's model as SBML, for other programs."""
    if file is not None and out is not None:
        raise SurtoError(N_("the file is named twice"), place="--out")
    from surto.cli import scenarios

    scenarios.export(flags.scenario(scenario, set), out if file is None else file)


@app.command()
def serve(
    scenario: Annotated[
        str, Argument(metavar="[SCENARIO]", help="What the page starts with: a file, or an example.")
    ] = "measles-ilha-grande",
    set: flags.Set = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="0.0.0.0 lets in everybody who can reach this machine.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, metavar="NUMBER", help="0 takes any free one.")] = 8050,
    lang: flags.Lang = "en",
    browser: Annotated[bool, Option(help="Open the page, if this is a terminal.")] = True,
) -> None:
    """Explore a scenario with sliders, in the browser."""
    from surto.cli import scenarios

    scenarios.serve(scenario, set, host, port, lang, browser)


@app.command()
def examples(lang: flags.Lang = "en", json: flags.Json = False) -> None:
    """List the bundled examples."""
    from surto.cli import scenarios

    scenarios.examples(json)


@app.command()
def new(
    file: Annotated[str, Argument(help="The file to write, such as flu.toml.", show_default=False)],
    example: Annotated[
        str | None,
        Option("--from", metavar="EXAMPLE", help="Copy this example. Default: a commented template."),
    ] = None,
    lang: flags.Lang = "en",
) -> None:
    """Write a scenario file to edit."""
    from surto.cli import scenarios

    scenarios.new(file, example)
