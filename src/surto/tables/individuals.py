"""Individuals in words: how many they meet, and why their outbreak differs from the well-mixed one."""

import json

from surto.datasets.names import Attributes, Summary
from surto.locale import N_, _, translate
from surto.tables.formatting import number, percent

_WHY = {
    "space": N_(
        "People infect only those near them, so the infected crowd together and use up their own "
        "neighbours; the shorter the step, the wider the gap. With few people, chance adds to it."
    ),
    "network": N_(
        "A node keeps its neighbours, so an infected one soon runs out of people to infect, "
        "which slows an outbreak; nodes with many neighbours are reached early, which speeds it up."
    ),
}


def contacts(attrs: Attributes) -> list[str]:
    """Return the notes on a person's neighbours, and on any R0 that the contact rule implies.

    `attrs` are a result's attributes, and there are no notes unless it has a space or a network. The implied
    R0 is what the contacts would give if well mixed, and the nominal R0 is that of the model alone. The rule
    "matched" makes them equal, and so needs no note.
    """
    if "individuals" not in attrs:
        return []
    people = json.loads(attrs["individuals"])
    notes = [_("A person has {count} neighbours on average.", count=number(people["neighbours"]))]
    if None in (people["implied_R0"], people["nominal_R0"]):
        return notes
    implied, nominal = number(people["implied_R0"]), number(people["nominal_R0"])
    r0 = _(
        "an R0 of {implied} if well mixed, where the model alone has {nominal}",
        implied=implied,
        nominal=nominal,
    )
    if people["contact"] == "per-pair":
        cause = _("the radius and density") if people["kind"] == "space" else _("the edges")
        notes.append(_("Contact is per-pair, so {cause} imply {r0}.", cause=cause, r0=r0))
    elif people["contact"] == "any-neighbour":
        rule = _("Contact is any-neighbour, so several infectious neighbours count as one.")
        notes.append(rule + " " + _("The radius and density imply {r0}.", r0=r0))
    return notes


def gap_notes(ode: Summary, runs: Summary) -> list[str]:
    """Return the notes on how and why individuals differ from the ODE solution, from the two summaries.

    The mean peak and final size are given as shares of the ODE solution's. They are those of the major
    outbreaks, or of all runs if none is major. A model with no infected compartments has no notes.
    """
    if runs["major"] is None:
        return []
    notes = [translate(_WHY[runs["individuals"]["kind"]])]
    if not (ode["peak"] and ode["final_size"]):
        return notes
    who, stats = (
        (_("major outbreaks"), runs["major"]) if runs["outbreak_probability"] else (_("the runs"), runs)
    )
    shares = {name: percent(stats[name]["mean"] / ode[name]) for name in ("peak", "final_size")}
    gap = _(
        "The mean peak of {who} is {peak} of the well-mixed one, and their final size {final_size}.",
        who=who,
        **shares,
    )
    return [gap, *notes]
