"""A view in plain words: the headline answers on the page's cards, and the notes under its charts."""

from typing import NamedTuple

from surto.locale import _, translate
from surto.locale.scenario_text import unit_name
from surto.web.view import View
from surto.web.words import number, percent, plural


class Answer(NamedTuple):
    """One answer on the explorer's page: a figure in large type, and a sentence on what it means."""

    value: str
    meaning: str = ""


def answers(view: View) -> dict[str, Answer]:
    """Return the answers by heading, with "…" for those still to come. A model with no infected has none.

    R0 comes from the ODE solution, with Re, the effective reproduction number at the start. The others wait
    for the stochastic runs.
    """
    if view["infected"] is None:
        return {}
    ode = view["ode"]
    meaning = _("Each case infects this many if nobody is immune; {Re} at the start.", Re=number(ode["Re"]))
    r0 = Answer(number(ode["R0"]), meaning if ode["R0"] is not None else "")
    headings = _("Chance of a major outbreak"), _("Cases in all"), _("Peak"), _("Duration")
    of_runs = [_major_outbreak(view), *_outcomes(view)] if "runs" in view else [Answer("…")] * len(headings)
    return {"R0": r0} | dict(zip(headings, of_runs, strict=True))


def _major_outbreak(view: View) -> Answer:
    """Give the probability of a major outbreak: the exact one if it is known, and else that of the runs."""
    runs, exact = view["runs"], view.get("exact_probability")
    share, cases = percent(runs["outbreak_probability"]), number(int(runs["outbreak_threshold"]))
    if exact is None:
        return Answer(
            share, _("That is over {cases} cases; from {runs} runs.", cases=cases, runs=number(runs["runs"]))
        )
    meaning = _("That is over {cases} cases. It is exact; the runs gave {share}.", cases=cases, share=share)
    return Answer(percent(exact), meaning)


def _outcomes(view: View) -> list[Answer]:
    """Give the mean final size, peak and duration of the major outbreaks, or of all runs if none is major.

    Each comes with the range that holds 95% of those runs. The duration is marked as a lower bound if over 1%
    of the runs are censored, which means that they still have infection at the end.
    """
    runs, unit = view["runs"], view["unit"]
    has_major = bool(runs["outbreak_probability"])
    statistics = runs["major"] if has_major else runs

    def answer(outcome: str, meaning: str, prefix: str = "", suffix: str = "") -> Answer:
        low, high = (number(statistics[outcome]["quantiles"][end]) for end in ("2.5%", "97.5%"))
        spread = _("95% of them: {low} to {high}.", low=low, high=high)
        return Answer(prefix + number(statistics[outcome]["mean"]) + suffix, f"{meaning} {spread}")

    peak_time = number(statistics["peak_time"]["mean"])
    at_least = "> " if runs["censored"] > 0.01 * runs["runs"] else ""
    return [
        answer(
            "final_size", _("The mean of major outbreaks.") if has_major else _("The mean of all the runs.")
        ),
        answer("peak", _("Infected at once, near {unit} {time}.", unit=unit_name(unit), time=peak_time)),
        answer("duration", _("Until nobody is infected."), at_least, f" {plural(unit)}"),
    ]


def notes(view: View) -> list[list[str]]:
    """List each note and warning as [CSS class, text]. They are lists, as JSON brings them back."""
    texts = [translate(note) for note in view["notes"]]
    if "runs" in view and view["runs"]["outbreak_probability"]:
        texts.insert(0, _("The bands and the median are of major outbreaks."))
    if averted := view["ode"]["averted"]:
        cases = number(averted["infections"])
        texts.append(_("In the equations, the interventions avert {cases} cases.", cases=cases))
    if "individuals" in view["ode"]:  # This takes the place of the warning that is dropped below.
        texts.append(_("The equations and R0 mix everybody; in the runs, people meet only their neighbours."))
    warnings = (text for text in view["warnings"] if not text.startswith("the equations mix everybody"))
    return [["note", x] for x in texts] + [["warning", _("Warning: {text}", text=x)] for x in warnings]
