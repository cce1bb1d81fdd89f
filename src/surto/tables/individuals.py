"""Individuals in words: how many they meet, and why they differ from the well-mixed curve."""

import json
from collections.abc import Mapping
from typing import Any

from surto.tables.formatting import number, percent

_WHY = {
    "space": "People infect only those near them, so the infected crowd together and use up their own "
    "neighbours; the shorter the step, the wider the gap. With few people, chance adds to it.",
    "network": "A node keeps its neighbours, so an infected one soon runs out of people to infect, "
    "which slows an outbreak; nodes with many neighbours are reached early, which speeds it up.",
}


def contacts(attrs: Mapping[str, Any]) -> list[str]:
    if "individuals" not in attrs:
        return []
    people = json.loads(attrs["individuals"])
    found = [f"A person has {number(people['neighbours'])} neighbours on average."]
    if people["contact"] == "per-pair" and None not in (people["implied_R0"], people["nominal_R0"]):
        cause = "radius and density" if people["kind"] == "space" else "edges"
        found.append(
            f"Contact is per-pair, so the {cause} imply an R0 of {number(people['implied_R0'])} "
            f"if well mixed, where the model alone has {number(people['nominal_R0'])}."
        )
    if people["contact"] == "any-neighbour" and None not in (people["implied_R0"], people["nominal_R0"]):
        found.append(
            "Contact is any-neighbour, so several infectious neighbours count as one. "
            f"The radius and density imply an R0 of {number(people['implied_R0'])} "
            f"if well mixed, where the model alone has {number(people['nominal_R0'])}."
        )
    return found


def gap_notes(curve: Mapping[str, Any], runs: Mapping[str, Any]) -> list[str]:
    """Return the notes on why individuals differ from the ODE solution, from the summaries of the two."""
    if runs["major"] is None:
        return []
    whose, stats = ("major outbreaks", runs["major"]) if runs["outbreak_probability"] else ("the runs", runs)
    shares = [percent(stats[name]["mean"] / curve[name]) for name in ("peak", "final_size") if curve[name]]
    gap = f"The mean peak of {whose} is {{}} of the well-mixed one, and their final size {{}}."
    told = [gap.format(*shares)] if len(shares) == 2 else []
    return [*told, _WHY[runs["individuals"]["kind"]]]
