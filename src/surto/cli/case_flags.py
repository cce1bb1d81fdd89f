"""The flags of the commands that read a case file.

Six commands take the reader's dozen options, so `with_reader_flags` declares them once for all.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

from surto.cli import flags


def _text(metavar: str, help: str) -> Any:
    return Annotated[str | None, Option(metavar=metavar, help=help)]


File = Annotated[
    str, Argument(help="CSV, TSV or a spreadsheet; it may be in gzip or zip.", show_default=False)
]
Reported = Annotated[
    str | None, Option(metavar="COLUMN", help="The date of each case's report, to correct the latest counts.")
]
GenerationTime = Annotated[
    str | None, flags.numeric("The mean days from one infection to the next. Default: 4.7.")
]
GenerationSd = Annotated[str | None, flags.numeric("Its standard deviation. Default: 0.62 times the mean.")]
Horizon = Annotated[str | None, flags.numeric("How many periods to forecast. Default: 4.")]
Population = Annotated[
    str | None, Option(metavar="FILE", help="A table of the places' populations; or a number, for one place.")
]
Scenario = Annotated[
    str | None, Option(metavar="FILE", help="Your own scenario, in the place of the bundled ensemble.")
]

_READER_FLAGS: dict[str, tuple[Any, object]] = {
    "value": (_text("COLUMN", "The counts: a name, or a position from 1."), None),
    "time": (_text("COLUMN", "The dates, weeks or times."), None),
    "where": (
        Annotated[
            list[str] | None,
            Option(
                metavar="COLUMN=VALUE", help="Take only these rows; no value means an empty cell. Repeatable."
            ),
        ],
        None,
    ),
    "cumulative": (
        Annotated[
            bool | None,
            Option(
                help="Whether the counts are running totals. Default: if their name says so.",
                show_default=False,
            ),
        ],
        None,
    ),
    "sum": (Annotated[bool, Option("--sum", help="Add up the rows of each time, whatever they are.")], False),
    "line_list": (Annotated[bool, Option("--line-list", help="Each row is one case.")], False),
    "dates": (_text("ORDER", "day-first or month-first."), None),
    "decimal": (_text("MARK", "point or comma."), None),
    "year": (_text("NUMBER", "The year of weeks or dates that name none."), None),
    "sheet": (_text("NAME", "The sheet of a spreadsheet."), None),
    "by": (_text("COLUMN", "A series for each value of this column, such as each place."), None),
    "period": (_text("NAME", "week sums daily counts by week."), None),
    "weeks": (
        _text("KIND", "cdc, from Sunday; or iso, from Monday. Default: as the file says, or cdc."),
        None,
    ),
    "as_of": (_text("DATE", "Read only what was known on this date."), None),
    "version": (_text("COLUMN", "The date on which each row was published."), None),
}


def with_reader_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put the reader's flags in the place of a command's parameter `reader`, which gets them as keywords."""

    @wraps(command)
    def wrapped(**given: Any) -> None:
        reader = {name: given.pop(name) for name in _READER_FLAGS}
        reader |= flags.numbers(year=reader["year"]) | {"where": flags.conditions(reader["where"]) or None}
        command(reader=reader, **given)

    kind, parameters = inspect.Parameter.KEYWORD_ONLY, []
    for parameter in inspect.signature(command).parameters.values():
        if parameter.name != "reader":
            parameters.append(parameter.replace(kind=kind))
            continue
        for name, (annotation, default) in _READER_FLAGS.items():
            parameters.append(inspect.Parameter(name, kind, default=default, annotation=annotation))
    vars(wrapped)["__signature__"] = inspect.Signature(parameters)
    wrapped.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapped


def forecast_options(population: str | None, scenario: str | None, **numbers: str | None) -> dict[str, Any]:
    """Return the keywords that `forecast` and `backtest` share. A population is a number or a file."""
    size: object = population
    if population is not None and population.replace(".", "").replace(",", "").replace("e", "").isdecimal():
        size = flags.numbers(population=population)["population"]
    return flags.numbers(**numbers) | {"population": size, "scenario": scenario}
