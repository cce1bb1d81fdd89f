"""The flags that commands share, and their values."""

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from surto.errors import SurtoError, checked_language
from surto.locale import N_, Message, use_language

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
Out = Annotated[
    str | None,
    Option(metavar="PATH", help="A .nc or .csv file for the result, or a folder for a whole report."),
]


def _activate_language(context: Context, code: str) -> str:
    """Make the language active until the command has ended and printed any error: see `main.execute`."""
    context.obj.enter_context(use_language(checked_language(code)))
    return code


Lang = Annotated[
    str, Option(metavar="CODE", help="en, or pt for Portuguese.", callback=_activate_language, is_eager=True)
]


def numeric(help: str) -> Any:
    """Declare a numeric flag. It is read as text, so that 1e6 can count runs and 0,5 gets an explanation."""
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
RunsIfQuick = Annotated[
    str | None, numeric("How many stochastic runs. Default: 1000, or fewer if they would take long.")
]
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
    """Return the numeric flags that were given, as numbers."""
    return {name: _number(name, text) for name, text in texts.items() if text is not None}


def executor(scheduler: str | None, checkpoint: str | None) -> dict[str, Any]:
    """Return the keywords `scheduler` and `checkpoint`, where their flags were given."""
    return {name: x for name, x in (("scheduler", scheduler), ("checkpoint", checkpoint)) if x is not None}


def listed(name: str, texts: list[str] | None) -> list[float] | None:
    """Return the values of a numeric flag that may be repeated."""
    return [_number(name, text) for text in texts] if texts else None


def varied(pairs: list[str] | None, example: str) -> dict[str, object] | None:
    """Return the values of each --vary by its key. A range such as 1:2:10 stays text; the rest are lists.

    Each of `pairs` is KEY=VALUES, where the values are separated by commas, and may be in brackets. They are
    read as a TOML list or, failing that, one by one, so that words need no quotes. A malformed list in
    brackets stays text too. `example` is a correct pair, for errors. With no pairs, the result is None.
    """
    from surto.io.toml import read_value

    varied: dict[str, object] = {}
    for key, text in (_pair("--vary", pair, example) for pair in pairs or ()):
        if key in varied:
            raise _flag_error("--vary", N_("{key} is given twice", key=key), example)
        values = read_value(text if text.startswith("[") else f"[{text}]")
        if not isinstance(values, list):
            is_range = ":" in text or text.startswith("[")
            values = text if is_range else [read_value(each.strip()) for each in text.split(",")]
        varied[key] = values
    return varied or None


def conditions(pairs: list[str] | None) -> dict[str, list[str]]:
    """Return the values that --where accepts, by their column.

    Each of `pairs` is COLUMN=VALUE. A column may be repeated, and an empty value means an empty cell.
    """
    accepted: dict[str, list[str]] = {}
    for pair in pairs or ():
        column, equals, value = pair.partition("=")
        if not (column.strip() and equals):
            raise _flag_error("--where", N_("'{text}' is not COLUMN=VALUE", text=pair), "state=RJ")
        accepted.setdefault(column, []).append(value)
    return accepted


def scenario(source: str, changes: list[str] | None) -> "ResolvedScenario":
    """Load a scenario, and apply each --set to it.

    Each of `changes` is KEY=VALUE, with a dotted key. The value is read as TOML where it can be, but a title
    such as 2020 stays text.
    """
    from surto.io.toml import read_value
    from surto.scenario.files import load_resolved

    values = {}
    for key, value in (_pair("--set", change, "beta=0.3") for change in changes or ()):
        values[key] = read_value(value)
        if key == "title" and not isinstance(values[key], str):
            values[key] = value
    loaded = load_resolved(source)
    return loaded.replace(values) if values else loaded


def destination(out: str | None, source: str, command: str = "") -> str:
    """Return --out, or else the default folder surto-out/NAME-COMMAND for this scenario.

    NAME is that of the scenario's file without its suffix. With no `command`, the folder is surto-out/NAME.
    """
    name = (Path(source.removesuffix(".gz")).stem.strip(".") or "scenario") + (
        f"-{command}" if command else ""
    )
    return str(Path("surto-out", name)) if out is None else out


def _pair(flag: str, text: str, example: str) -> tuple[str, str]:
    """Split a flag's KEY=VALUE at its first "=". If a side is empty, the error shows the `example`."""
    key, equals, value = (piece.strip() for piece in text.partition("="))
    if not (key and equals and value):
        raise _flag_error(flag, N_("'{text}' is not KEY=VALUE", text=text), example)
    return key, value


def _flag_error(flag: str, cause: Message, example: str) -> SurtoError:
    return SurtoError(cause, place=flag, hint=N_("For example: {flag} {value}", flag=flag, value=example))


def _number(name: str, text: str) -> float:
    """Read a flag's text as an integer if it is one, or else as a float.

    `name` is the flag's keyword, such as dt_min, for the error. Text such as 0,5 gets a hint on the decimal
    mark.
    """
    from surto.model.parser import decimal_comma_hint

    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    hint = decimal_comma_hint(text) if re.fullmatch(r"[\d.]+(,\d+)+", text) else None
    raise SurtoError(
        N_("'{text}' is not a number", text=text), place="--" + name.replace("_", "-"), hint=hint
    )
