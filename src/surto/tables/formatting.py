"""Numbers as people read them."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from surto.errors import printable
from surto.scenario.quantities import days_in


def facts(attrs: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the reproduction numbers and thresholds among a result's attributes, each with its label."""
    populations, strains, state = (
        json.loads(attrs.get(name, "{}")) for name in ("populations", "strains", "disease_free")
    )
    first = next(iter(populations), None)
    is_mixed = len(state) > max(len(populations), 1)  # some may then be vaccinated, or less susceptible
    wording = (
        (f"R0 ({'at the disease-free state' if is_mixed else 'everybody susceptible'})", attrs["R0"], number),
        *((f"R0 of the strain {name}", each["R0"], number) for name, each in strains.items()),
        ("Re (at the start)", attrs["Re"], number),
        ("Herd-immunity threshold" + f" of {first}" * bool(first), attrs["herd_immunity_threshold"], percent),
        ("Chance of taking off (branching theory)", attrs["branching_outbreak_probability"], percent),
    )
    where = ", if well mixed" * ("individuals" in attrs)
    return [
        (label.replace(")", f"{where})"), show(value))
        for label, value, show in wording
        if value is not None and not math.isnan(value)
    ]


def number(value: float | None) -> str:
    """Four digits, or all those of a larger whole number."""
    if value is None or math.isnan(value):
        return "undefined"
    if value == math.inf:
        return "infinite"
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(share: float) -> str:
    """It reads 0% or 100% only when it is."""
    for digits in range(1, 8):
        if not 0 < share < 1 or 0 < round(100 * share, digits) < 100:
            return f"{100 * share:.{digits}f}%"
    return f"about {round(share) * 100}%"


def setting(value: Any) -> str:
    """A value that the user chose."""
    if isinstance(value, str):
        return printable(value)
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.6g}"


def short_key(key: str) -> str:
    return printable(re.sub(r"^interventions\.(?=\D)", "", key))


def curve_label(data: Any) -> str:
    return "Well mixed" if "individuals" in data.attrs else "Equations"


def outcome_labels(unit: str) -> dict[str, str]:
    return {"final_size": "Final size", "peak": "Peak infected", "peak_time": printable(f"Peak {unit}")}


def plural(unit: str) -> str:
    return unit + "s" * (days_in(unit) is not None and not unit.lower().endswith("s"))
