"""A view in plain words."""

from typing import Any, NamedTuple

from surto.web.words import Words

_NOTES = {
    "tau": "With groups or towns the runs are by tau-leaping, which is approximate.",
    "censored": "Some runs still have infection at the end: they count with their values then, "
    "and the exact law is left out.",
    "no law": "The exact law is out of reach for this scenario.",
}


class Answer(NamedTuple):
    value: str
    meaning: str = ""


def answers(view: dict[str, Any], say: Words) -> dict[str, Answer]:
    """By heading. None for a model with no infected."""
    if view["infected"] is None:
        return {}
    curve, runs, number = view["curve"], view.get("runs"), say.number
    spread = say("Each case infects this many if nobody is immune; {} at the start.", number(curve["Re"]))
    found = {"R0": Answer(number(curve["R0"]), spread if curve["R0"] is not None else "")}
    found |= dict.fromkeys(("Chance of a major outbreak", "Cases in all", "Peak", "Duration"), Answer("…"))
    if not runs:
        return found
    chance, exact = runs["outbreak_probability"], view.get("exact_probability")
    over, count = number(int(runs["outbreak_threshold"])), number(runs["runs"])
    found["Chance of a major outbreak"] = (
        Answer(say.percent(chance), say("That is over {} cases; from {} runs.", over, count))
        if exact is None
        else Answer(
            say.percent(exact),
            say("That is over {} cases. It is exact; the runs gave {}.", over, say.percent(chance)),
        )
    )
    stats = runs["major"] if chance else runs

    def usually(name: str) -> str:
        low, high = (number(stats[name]["quantiles"][end]) for end in ("2.5%", "97.5%"))
        return say("95% of them: {} to {}.", low, high)

    whose = say("The mean of major outbreaks." if chance else "The mean of all the runs.")
    when = say("Infected at once, near {} {}.", say(view["unit"]), number(stats["peak_time"]["mean"]))
    lasts = f"{'> ' * (runs['censored'] > 0.01 * runs['runs'])}{number(stats['duration']['mean'])}"
    found["Cases in all"] = Answer(number(stats["final_size"]["mean"]), f"{whose} {usually('final_size')}")
    found["Peak"] = Answer(number(stats["peak"]["mean"]), f"{when} {usually('peak')}")
    found["Duration"] = Answer(
        f"{lasts} {say.units(view['unit'])}", f"{say('Until nobody is infected.')} {usually('duration')}"
    )
    return found


def notes(view: dict[str, Any], say: Words) -> list[list[str]]:
    """The kind of each, and its text."""
    found = [say(_NOTES[name]) for name in view["notes"]]
    if view.get("whose") == "major":
        found.insert(0, say("The bands and the median are of major outbreaks."))
    if averted := view["curve"]["averted"]:
        found.append(
            say("In the equations, the interventions avert {} cases.", say.number(averted["infections"]))
        )
    if "individuals" in view["curve"]:
        found.append(
            say("The equations and R0 mix everybody; in the runs, people meet only their neighbours.")
        )
    warnings = (text for text in view["warnings"] if not text.startswith("the equations mix everybody"))
    return [["note", text] for text in found] + [["warning", f"{say('Warning')}: {x}"] for x in warnings]
