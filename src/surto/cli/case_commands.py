"""The commands that start from a case file, and need no scenario. `commands.py` adds them to the program."""

from typing import Annotated, Any

from typer import Argument, Option

from surto.cli import case_flags, flags
from surto.cli.case_flags import File, with_reader_flags

Reader = dict[str, Any]


@with_reader_flags
def cases(
    file: File,
    reader: Reader,
    out: Annotated[str | None, Option(metavar="FILE", help="A .csv or .nc file for the series.")] = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Read a case file, and show what it holds."""
    from surto.cli import case_jobs

    case_jobs.cases(file, reader, out, json)


@with_reader_flags
def rt(
    file: File,
    reader: Reader,
    generation_time: case_flags.GenerationTime = None,
    generation_sd: case_flags.GenerationSd = None,
    method: Annotated[str, Option(metavar="NAME", help="smooth; or cori, as in EpiEstim.")] = "smooth",
    window: Annotated[
        str | None, flags.numeric("cori: the days over which Rt is constant. Default: 7.")
    ] = None,
    reported: case_flags.Reported = None,
    out: flags.Out = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Estimate Rt from a case file: is it growing, and how fast?"""
    options = flags.numbers(generation_time=generation_time, generation_sd=generation_sd, window=window)
    from surto.cli import case_jobs

    case_jobs.one(
        "estimate_rt", [file], reader | options | {"method": method, "reported": reported}, out, json
    )


@with_reader_flags
def nowcast(
    file: File,
    reader: Reader,
    reported: case_flags.Reported = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Estimate the recent cases of a line list, with those still to be reported."""
    options = reader | flags.numbers(seed=seed) | {"reported": reported}
    from surto.cli import case_jobs

    case_jobs.one("nowcast", [file], options, out, json)


@with_reader_flags
def forecast(
    file: File,
    reader: Reader,
    horizon: case_flags.Horizon = None,
    population: case_flags.Population = None,
    generation_time: case_flags.GenerationTime = None,
    generation_sd: case_flags.GenerationSd = None,
    scenario: case_flags.Scenario = None,
    reported: case_flags.Reported = None,
    paths: Annotated[str | None, flags.numeric("How many sample paths. Default: 100.")] = None,
    backtests: Annotated[
        str | None,
        flags.numeric("The recent cut-offs at which to score it. Default: 6 for a report, or else 0."),
    ] = None,
    hub_target: Annotated[
        str | None, Option(metavar="NAME", help="Write the hubverse format, with this target.")
    ] = None,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    out: flags.Report = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Forecast the next counts of a case file, and write a report."""
    numbers = {"horizon": horizon, "generation_time": generation_time, "generation_sd": generation_sd}
    numbers |= {"paths": paths, "backtests": backtests, "seed": seed, "threads": threads}
    options = reader | case_flags.forecast_options(population, scenario, **numbers)
    options |= {"reported": reported, "hub_target": hub_target, "scheduler": scheduler}
    from surto.cli import case_jobs

    case_jobs.one(
        "forecast", [file], options, flags.destination(out, file, "forecast"), json, {"backtests": 6}
    )


@with_reader_flags
def backtest(
    file: File,
    reader: Reader,
    start: Annotated[
        str | None, Option(metavar="DATE", help="The first cut-off. Default: the last 12.")
    ] = None,
    end: Annotated[str | None, Option(metavar="DATE", help="The last cut-off.")] = None,
    every: Annotated[str | None, flags.numeric("The fewest days between cut-offs. Default: 7.")] = None,
    truth: Annotated[
        str | None, Option(metavar="FILE", help="The final counts. Default: the latest in the file.")
    ] = None,
    horizon: case_flags.Horizon = None,
    population: case_flags.Population = None,
    generation_time: case_flags.GenerationTime = None,
    generation_sd: case_flags.GenerationSd = None,
    scenario: case_flags.Scenario = None,
    reported: case_flags.Reported = None,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Make the forecasts of past dates from what was known then, and score them."""
    numbers = {"horizon": horizon, "generation_time": generation_time, "generation_sd": generation_sd}
    numbers |= {"every": every, "seed": seed, "threads": threads}
    options = reader | case_flags.forecast_options(population, scenario, **numbers)
    options |= {"start": start, "end": end, "truth": truth, "reported": reported, "scheduler": scheduler}
    from surto.cli import case_jobs

    case_jobs.one("backtest", [file], options, out, json)


@with_reader_flags
def score(
    forecasts: Annotated[
        str, Argument(help="A saved forecast, or a table in the hubverse format.", show_default=False)
    ],
    truth: Annotated[str, Argument(help="A case file with the counts that followed.", show_default=False)],
    reader: Reader,
    hub_target: Annotated[
        str | None, Option(metavar="NAME", help="The target, if there are several.")
    ] = None,
    out: flags.Out = None,
    lang: flags.Lang = "en",
    json: flags.Json = False,
) -> None:
    """Score any quantile forecasts against the counts that followed."""
    from surto.cli import case_jobs

    case_jobs.one("score", [forecasts, truth], reader | {"hub_target": hub_target}, out, json)


COMMANDS = (cases, rt, nowcast, forecast, backtest, score)
