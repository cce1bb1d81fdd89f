"""The flags that commands share, and their values."""

import re
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from surto.errors import SurtoError

if TYPE_CHECKING:
    from surto.scenario.scenario import Scenario

Source = Annotated[
    str, Argument(metavar="SCENARIO", help="A TOML file, or the name of an example.", show_default=False)
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a value: beta=0.3, initial.I=5, time.end=400. Repeatable."
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Out = Annotated[
    str | None,
    Option(metavar="PATH", help="A .nc or .csv file for the result, or a folder for a whole report."),
]


def _numeric(help: str) -> Any:
    """Read as text, so that 1e6 can count runs and 0,5 can be explained."""
    return Option(metavar="NUMBER", help=help)


Dt = Annotated[
    str | None, _numeric("The step of euler, rk2 and rk4; the first of rkf45. Default: time.step.")
]
Tolerance = Annotated[str | None, _numeric("auto and lsoda: the relative error of a step. Default: 1e-10.")]
DtMin = Annotated[str | None, _numeric("rkf45: the least step.")]
DtMax = Annotated[str | None, _numeric("rkf45: the greatest step.")]
HalveAbove = Annotated[
    str | None, _numeric("rkf45: halve the step above this relative error. Default: 1e-8.")
]
DoubleBelow = Annotated[str | None, _numeric("rkf45: double the step below this relative error.")]

Runs = Annotated[str, _numeric("How many stochastic runs.")]
Seed = Annotated[str | None, _numeric("The same seed gives the same runs. Default: drawn, and recorded.")]
Threads = Annotated[str | None, _numeric("Default: one for each core.")]
Keep = Annotated[
    str | None,
    Option(
        metavar="WHAT",
        help="paths, outcomes or totals; with direct, events too. Default: the richest that fits.",
    ),
]


def numbers(**texts: str | None) -> dict[str, Any]:
    """The flags that were given."""
    return {name: _number(name, text) for name, text in texts.items() if text is not None}


def scenario(source: str, changes: list[str] | None) -> "Scenario":
    from surto.readers.toml import read_value
    from surto.scenario.files import load

    values = {}
    for change in changes or ():
        key, equals, value = (part.strip() for part in change.partition("="))
        if not (key and equals and value):
            raise SurtoError(
                f"'{change}' is not KEY=VALUE", place="--set", hint="For example: --set beta=0.3"
            )
        values[key] = read_value(value)
        if key == "title" and not isinstance(values[key], str):
            values[key] = value
    loaded = load(source)
    return loaded.replace(values) if values else loaded


def _number(name: str, text: str) -> float:
    from surto.model.parser import decimal_comma

    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    hint = decimal_comma(text) if re.fullmatch(r"[\d.]+(,\d+)+", text) else ""
    raise SurtoError(f"'{text}' is not a number", place="--" + name.replace("_", "-"), hint=hint)
