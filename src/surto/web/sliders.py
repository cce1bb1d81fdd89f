"""Which values of a scenario get a slider, and over what range."""

import math
import tomllib
from collections.abc import Iterator
from typing import Any, NamedTuple

import surto

MOST = 40


class Slider(NamedTuple):
    section: str
    key: str
    label: str
    value: float
    low: float
    high: float
    step: float


def sliders(scenario: surto.Scenario) -> list[Slider]:
    values = tomllib.loads(scenario.to_toml())
    found = [
        *_parameters(values),
        *_initial(values, scenario.model.compartments),
        *_interventions(values),
        *_contact(values),
    ]
    return found[:MOST]


def _parameters(values: dict[str, Any]) -> Iterator[Slider]:
    for name, value in _numbers(values["parameters"]):
        yield _about("Parameters", f"parameters.{name}", name, value)


def _initial(values: dict[str, Any], compartments: tuple[str, ...]) -> Iterator[Slider]:
    counts = dict(_numbers(values["initial"]))
    model = values["model"]
    is_plain = not values.keys() & {"groups", "patches", "network"}
    if is_plain and isinstance(model, str) and "R" not in values["initial"] and "R" in compartments:
        counts["R"] = 0  # the immune of a built-in model
    for name, count in counts.items():
        high = _round_up(max(2 * count, 20) if count else max(sum(counts.values()), 20))
        yield Slider("At the start", f"initial.{name}", name, count, 0, high, max(_step(high), 1))


def _interventions(values: dict[str, Any]) -> Iterator[Slider]:
    from_to = [_time(values["time"][end], values["time"]) for end in ("start", "end")]
    for position, table in enumerate(values.get("interventions", ()), 1):
        key, name = f"interventions.{position}", table.get("name", f"#{position}")
        for part in ("start", "end", "at"):
            time = _time(table.get(part), values["time"])
            if time is not None and from_to[0] is not None and from_to[1] is not None:
                low, high = min(from_to[0], time), max(from_to[1], time)
                step = 1 if 50 <= high - low <= 2000 else _step(high - low)
                yield Slider("Interventions", f"{key}.{part}", f"{name}: {part}", time, low, high, step)
        for path, value in _numbers({x: table[x] for x in ("every", "scale", "set") if x in table}):
            most = 1.5 if path.startswith("scale") and value <= 1 else None
            yield _about("Interventions", f"{key}.{path}", f"{name}: {path}", value, most)
        move = {x: amount for x, amount in table.get("move", {}).items() if x in ("fraction", "count")}
        for path, value in _numbers(move):
            slider = _about("Interventions", f"{key}.move.{path}", f"{name}: {path}", value)
            whole = slider._replace(high=max(slider.high, 20), step=max(slider.step, 1))
            yield whole if path == "count" else slider._replace(high=1, step=0.01)


def _contact(values: dict[str, Any]) -> Iterator[Slider]:
    shares = ("space.distancing.share", "network.rewiring", "patches.commuting.share")
    others = ("space.radius", "space.step", "patches.migration.every", "patches.migration.rate")
    tables: dict[str, Any] = {
        name: values[name] for name in ("space", "network", "patches") if name in values
    }
    for key, value in _numbers(tables, lambda key: key.startswith(shares + others)):
        yield _about("Movement", key, key.split(".", 1)[1], value, 1 if key in shares else None)


def _numbers(table: dict[str, Any], wanted: Any = bool, within: str = "") -> Iterator[tuple[str, float]]:
    """By dotted key. An expression counts if it needs no other value, as 1 / 9.5 does."""
    for name, value in table.items():
        if "." in name:  # no dotted key reaches it
            continue
        if isinstance(value, dict):
            yield from _numbers(value, wanted, f"{within}{name}.")
        elif wanted(within + name) and (number := _number(value)) is not None:
            yield within + name, number


def _number(value: Any) -> float | None:
    if not isinstance(value, str):
        return value if type(value) in (int, float) else None
    try:  # a threshold is an expression whose value a scenario tells
        model = {"compartments": ["X"], "transitions": {"x": "X -> : X"}}
        probe = surto.Scenario(model=model, initial={"X": 1}, time={"end": 1}, outbreak_threshold=value)
    except surto.SurtoError:
        return None
    return probe.outbreak_threshold


def _time(value: Any, time: dict[str, Any]) -> float | None:
    if hasattr(value, "toordinal"):
        days = {"day": 1, "week": 7}.get(time["unit"].lower().removesuffix("s"))
        return (value - time["origin"]).days / days if days else None
    return _number(value)


def _about(section: str, key: str, label: str, value: float, most: float | None = None) -> Slider:
    high = most or _round_up(3 * abs(value) or 1)
    return Slider(section, key, label, value, -high * (value < 0), high, _step(high))


def _round_up(value: float) -> float:
    power = math.floor(math.log10(max(value, 1e-300)))
    return next(x for digit in (1, 2, 3, 5, 10) if (x := float(f"{digit}e{power}")) >= value)


def _step(span: float) -> float:
    """A power of ten that gives 100 to 1,000 stops."""
    return float(f"1e{math.floor(math.log10(span)) - 2}")
