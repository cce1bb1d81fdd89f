"""Which values of a scenario get a slider, and over what range."""

import datetime
import math
import tomllib
from collections.abc import Iterator
from typing import Any, NamedTuple

import surto
from surto.locale import N_, Message

_MAX_SLIDERS = 40
_INTERVENTIONS = N_("Interventions")

Table = dict[str, Any]
"""A scenario, or one of its tables, as TOML gives it."""


class Slider(NamedTuple):
    """One value of a scenario, with the heading that it stands under and its dotted key."""

    section: Message
    key: str
    label: str
    value: float
    low: float
    high: float
    step: float


def sliders(scenario: surto.Scenario) -> list[Slider]:
    """List the sliders of the parameters, the initial counts, the interventions and people's movement.

    Only the first `_MAX_SLIDERS` are kept.
    """
    values = tomllib.loads(scenario.to_toml())
    initial = _initial(values, scenario.model.compartments)
    return [*_parameters(values), *initial, *_interventions(values), *_movement(values)][:_MAX_SLIDERS]


def _parameters(values: Table) -> Iterator[Slider]:
    """Yield a slider for each number in [parameters], except those in lists. A formula of names has none."""
    for name, value in _numbers(values["parameters"]):
        yield _slider_around(N_("Parameters"), f"parameters.{name}", name, value)


def _initial(values: Table, compartments: tuple[str, ...]) -> Iterator[Slider]:
    """Yield a slider for each initial count, in steps of one person or more.

    A count can at least be doubled, and a count of 0 can reach the sum of the counts. Every slider reaches 20
    or more, so that a small count has room to move.
    """
    counts = dict(_numbers(values["initial"]))
    model = values["model"]
    is_plain = not values.keys() & {"groups", "patches", "network"}
    if is_plain and isinstance(model, str) and "R" not in values["initial"] and "R" in compartments:
        counts["R"] = 0  # This lets the user add immune people to a built-in model.
    for name, count in counts.items():
        high = _round_up(max(2 * count, 20) if count else max(sum(counts.values()), 20))
        yield Slider(N_("At the start"), f"initial.{name}", name, count, 0, high, max(_step(high), 1))


def _interventions(values: Table) -> Iterator[Slider]:
    """Yield sliders of each intervention's times, which range over the time span, and of its amounts.

    A time moves in steps of 1 if its range is 50 to 2,000 long. A scale of up to 1 ranges to 1.5, a fraction
    to 1, and a count of people to at least 20. The other amounts get the default range of `_slider_around`.
    Values in lists get no slider.
    """
    first, last = (_time(values["time"][end], values["time"]) for end in ("start", "end"))
    for position, table in enumerate(values.get("interventions", ()), 1):
        key, name = f"interventions.{position}", table.get("name", f"#{position}")
        for field in ("start", "end", "at"):
            time = _time(table.get(field), values["time"])
            if time is not None and first is not None and last is not None:
                low, high = min(first, time), max(last, time)
                step = 1 if 50 <= high - low <= 2000 else _step(high - low)
                yield Slider(_INTERVENTIONS, f"{key}.{field}", f"{name}: {field}", time, low, high, step)
        for path, value in _numbers({x: table[x] for x in ("every", "scale", "set") if x in table}):
            highest = 1.5 if path.startswith("scale") and value <= 1 else None
            yield _slider_around(_INTERVENTIONS, f"{key}.{path}", f"{name}: {path}", value, highest)
        move = {x: amount for x, amount in table.get("move", {}).items() if x in ("fraction", "count")}
        for path, value in _numbers(move):
            slider = _slider_around(_INTERVENTIONS, f"{key}.move.{path}", f"{name}: {path}", value)
            of_people = slider._replace(high=max(slider.high, 20), step=max(slider.step, 1))
            yield of_people if path == "count" else slider._replace(high=1, step=0.01)


def _movement(values: Table) -> Iterator[Slider]:
    """Yield sliders of how people move and meet in a space, a network or patches. A share ends at 1."""
    shares = ("space.distancing.share", "network.rewiring", "patches.commuting.share")
    others = ("space.radius", "space.step", "patches.migration.every", "patches.migration.rate")
    tables: Table = {name: values[name] for name in ("space", "network", "patches") if name in values}
    for key, value in _numbers(tables, shares + others):
        yield _slider_around(N_("Movement"), key, key.split(".", 1)[1], value, 1 if key in shares else None)


def _numbers(table: Table, prefixes: tuple[str, ...] = ("",), path: str = "") -> Iterator[tuple[str, float]]:
    """Yield each number in nested tables with its dotted key, if that key has one of the prefixes.

    An expression that needs no names counts as its value. `path` is the key of `table` itself, with a final
    dot, as the recursion builds it.
    """
    for name, value in table.items():
        if "." in name:  # No dotted key can reach it.
            continue
        if isinstance(value, dict):
            yield from _numbers(value, prefixes, f"{path}{name}.")
        elif (path + name).startswith(prefixes) and (number := _number(value)) is not None:
            yield path + name, number


def _number(value: object) -> float | None:
    """Return a number, or the value of an expression that needs no names, such as "1 / 9.5"; or else None.

    No public function evaluates an expression, so it is given as the outbreak threshold of a tiny scenario. A
    threshold cannot be negative, so an expression with a negative value gives None too.
    """
    if not isinstance(value, str):
        return value if isinstance(value, int | float) and not isinstance(value, bool) else None
    try:
        model = {"compartments": ["X"], "transitions": {"x": "X -> : X"}}
        probe = surto.Scenario(model=model, initial={"X": 1}, time={"end": 1}, outbreak_threshold=value)
    except surto.SurtoError:
        return None
    return probe.outbreak_threshold


def _time(value: object, time: Table) -> float | None:
    """Return a time as a number, or None if it has none. `time` is the scenario's [time] table.

    A date counts from the origin, and has a number only if the unit is the day or the week.
    """
    if isinstance(value, datetime.date):
        days = {"day": 1, "week": 7}.get(time["unit"].lower().removesuffix("s"))
        return (value - time["origin"]).days / days if days else None
    return _number(value)


def _slider_around(section: Message, key: str, label: str, value: float, high: float | None = None) -> Slider:
    """Return a slider that is set at `value`, and ranges from 0 to `high`.

    If the value is negative, the range is from −`high` to +`high` instead. By default, `high` is three times
    the value's magnitude, rounded up to 1, 2, 3 or 5 times a power of ten, or is 1 for a value of 0.
    """
    high = high or _round_up(3 * abs(value) or 1)
    return Slider(section, key, label, value, -high * (value < 0), high, _step(high))


def _round_up(value: float) -> float:
    """Round up to 1, 2, 3 or 5 times a power of ten.

    The result is parsed from text, so that it is the float nearest to that decimal. The 1e-300 avoids the
    logarithm of 0.
    """
    power = math.floor(math.log10(max(value, 1e-300)))
    return next(x for digit in (1, 2, 3, 5, 10) if (x := float(f"{digit}e{power}")) >= value)


def _step(span: float) -> float:
    """Return the power of ten that divides a span into 100 to 1,000 steps."""
    return float(f"1e{math.floor(math.log10(span)) - 2}")
