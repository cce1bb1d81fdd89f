"""The flags that commands share, and their values."""

import re
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from surto.errors import SurtoError

if TYPE_CHECKING:
    from surto.scenario.resolved import ResolvedScenario

Source = Annotated[
    str,
    Argument(metavar="SCENARIO", help="A TOML or SBML file, or the name of an example.", show_default=False),
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a value: beta=0.3, initial.I=5, time.end=400. Repeatable."
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Lang = Annotated[str, Option(metavar="CODE", help="en, or pt for Portuguese.")]
Out = Annotated[
    str | None,
    Option(metavar="PATH", help="A .nc or .csv file for the result, or a folder for a whole report."),
]


def numeric(help: str) -> Any:
    """Read as text, so that 1e6 can count runs and 0,5 can be explained."""
    return Option(metavar="NUMBER", help=help)


Report = Annotated[
    str | None,
    Option(
        metavar="PATH",
        help="A folder for the report; or a .nc or .csv file. Default: surto-out/NAME-COMMAND.",
    ),
]
Averted = Annotated[
    bool, Option("--averted", help="Count the infections that the interventions avert, as a report does.")
]

Dt = Annotated[str | None, numeric("The step of euler, rk2 and rk4; the first of rkf45. Default: time.step.")]
TauDt = Annotated[str | None, numeric("tau: a fixed step. Default: the step adapts.")]
AnyDt = Annotated[str | None, numeric("The step of euler, rk2, rk4 or tau; the first of rkf45.")]
Tolerance = Annotated[str | None, numeric("auto and lsoda: the relative error of a step. Default: 1e-10.")]
TauTolerance = Annotated[
    str | None, numeric("tau: the share of a compartment that may turn over in a step. Default: 0.1.")
]
DtMin = Annotated[str | None, numeric("rkf45: the least step.")]
DtMax = Annotated[str | None, numeric("rkf45: the greatest step.")]
HalveAbove = Annotated[str | None, numeric("rkf45: halve the step above this relative error. Default: 1e-8.")]
DoubleBelow = Annotated[str | None, numeric("rkf45: double the step below this relative error.")]

Runs = Annotated[str, numeric("How many stochastic runs.")]
Seed = Annotated[str | None, numeric("The same seed gives the same runs. Default: drawn, and recorded.")]
Threads = Annotated[str | None, numeric("Default: one for each core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler, such as tcp://host:8786. Default: threads.")
]
Checkpoint = Annotated[
    str | None, Option(metavar="FILE", help="Keeps the finished work, so that the same command resumes.")
]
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


def executor(scheduler: str | None, checkpoint: str | None) -> dict[str, Any]:
    return {name: x for name, x in (("scheduler", scheduler), ("checkpoint", checkpoint)) if x is not None}


def listed(name: str, texts: list[str] | None) -> list[float] | None:
    return [_number(name, text) for text in texts] if texts else None


def varied(pairs: list[str] | None, example: str) -> dict[str, Any] | None:
    """A range such as 1:2:10 stays text; anything else becomes a list."""
    from surto.io.toml import read_value

    found: dict[str, Any] = {}
    for key, text in (_pair("--vary", pair, example) for pair in pairs or ()):
        if key in found:
            raise SurtoError(f"{key} is given twice", place="--vary", hint=f"For example: --vary {example}")
        values = read_value(text if text.startswith("[") else f"[{text}]")
        if not isinstance(values, list):
            is_range = ":" in text or text.startswith("[")
            values = text if is_range else [read_value(each.strip()) for each in text.split(",")]
        found[key] = values
    return found or None


def conditions(pairs: list[str] | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for pair in pairs or ():
        column, equals, value = pair.partition("=")
        if not (column.strip() and equals):
            raise SurtoError(
                f"'{pair}' is not COLUMN=VALUE", place="--where", hint="For example: --where state=RJ"
            )
        found.setdefault(column, []).append(value)
    return found


def scenario(source: str, changes: list[str] | None) -> "ResolvedScenario":
    from surto.io.toml import read_value
    from surto.scenario.files import load_resolved

    values = {}
    for key, value in (_pair("--set", change, "beta=0.3") for change in changes or ()):
        values[key] = read_value(value)
        if key == "title" and not isinstance(values[key], str):
            values[key] = value
    loaded = load_resolved(source)
    return loaded.replace(values) if values else loaded


def _pair(flag: str, text: str, example: str) -> tuple[str, str]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise SurtoError(f"'{text}' is not KEY=VALUE", place=flag, hint=f"For example: {flag} {example}")
    return key, value


def _number(name: str, text: str) -> float:
    from surto.model.parser import decimal_comma

    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    hint = decimal_comma(text) if re.fullmatch(r"[\d.]+(,\d+)+", text) else ""
    raise SurtoError(f"'{text}' is not a number", place="--" + name.replace("_", "-"), hint=hint)
