"""The commands and their flags. Each imports its work only when it runs, so that --help is quick."""

import gc
import os
import sys
from typing import Annotated

from typer import Argument, Exit, Option, Typer
from typer.main import get_command

from surto._version import __version__
from surto.cli import flags
from surto.cli.streams import forgiving
from surto.errors import SurtoError

app = Typer(
    help="What will this outbreak do, and how sure can we be?\n\nStart with: surto run measles-ilha-grande",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"surto {__version__}")
        raise Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    scenario: flags.Source,
    set: flags.Set = None,
    method: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A method of solve or of simulate. Give it twice for both."),
    ] = None,
    dt: flags.Dt = None,
    runs: flags.Runs = "1000",
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    keep: flags.Keep = None,
    out: Annotated[
        str | None, Option(metavar="FOLDER", help="Where the report goes. Default: surto-out/NAME.")
    ] = None,
    json: flags.Json = False,
) -> None:
    """Solve, simulate and compute the exact law; compare the answers, and write a report."""
    loaded = flags.scenario(scenario, set)
    curve, ensemble = (
        flags.numbers(dt=dt),
        flags.numbers(runs=runs, seed=seed, threads=threads) | {"keep": keep},
    )
    from surto.cli import jobs

    jobs.run(
        loaded, method or [], curve, ensemble, jobs.default_folder(scenario) if out is None else out, json
    )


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
    out: flags.Out = None,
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

    jobs.one(jobs.curve, loaded, options | {"method": method}, out, json)


@app.command()
def simulate(
    scenario: flags.Source,
    set: flags.Set = None,
    method: Annotated[str, Option(metavar="NAME", help="ssa, or the textbook loop: direct.")] = "ssa",
    runs: flags.Runs = "1000",
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    keep: flags.Keep = None,
    out: flags.Out = None,
    json: flags.Json = False,
) -> None:
    """Simulate exact stochastic runs."""
    loaded = flags.scenario(scenario, set)
    options = flags.numbers(runs=runs, seed=seed, threads=threads)
    from surto.cli import jobs

    jobs.one(jobs.ensemble, loaded, options | {"method": method, "keep": keep}, out, json)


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
    json: flags.Json = False,
) -> None:
    """Compute exact probabilities, with no sampling."""
    if chain and (part or until is not None or out is not None):
        raise SurtoError("--chain takes no --part, --until or --out")
    loaded = flags.scenario(scenario, set)
    from surto.cli import jobs

    if chain:
        jobs.chain(loaded, json)
    else:
        jobs.one(jobs.law, loaded, {"parts": part or None, "until": until}, out, json)


@app.command()
def show(
    scenario: flags.Source,
    set: flags.Set = None,
    code: Annotated[bool, Option("--code", help="Print the code that is generated for the model.")] = False,
    json: flags.Json = False,
) -> None:
    """Print a scenario's flows, equations and R0."""
    from surto.cli import scenarios

    scenarios.show(flags.scenario(scenario, set), code, json)


@app.command()
def examples(json: flags.Json = False) -> None:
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
) -> None:
    """Write a scenario file to edit."""
    from surto.cli import scenarios

    scenarios.new(file, example)


def main() -> None:
    sys.stdout, sys.stderr = forgiving(sys.stdout), forgiving(sys.stderr)
    gc.set_threshold(1_000_000)  # importing and compiling make millions of objects that live to the end
    status = execute(sys.argv[1:])
    if status == INTERRUPTED:
        print("Stopped.", file=sys.stderr, flush=True)
        os._exit(status)  # without waiting for a thread that is compiling
    gc.freeze()
    sys.exit(status)


INTERRUPTED = 130


def execute(args: list[str]) -> int:
    """Run one command line, and give its exit status."""
    try:
        get_command(app).main(args, prog_name="surto")
    except SurtoError as error:
        print(error, file=sys.stderr)
        return 2
    except MemoryError:
        print("There is not enough free memory. Ask for fewer runs or times, or keep less.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return INTERRUPTED
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0
