"""Exact answers, with no sampling."""

import json
from collections.abc import Callable, Sequence
from functools import partial

from surto import limits
from surto.analysis.exact_outputs import ExactOutputs
from surto.datasets.names import LAW_STATISTICS, PARTS, dataset
from surto.engines.master_equation.budget import Budget, TooExpensive
from surto.engines.master_equation.method_choice import Routes
from surto.errors import SurtoError
from surto.execution.arguments import Progress, choice, counted, progress_callback
from surto.model.condition import condition
from surto.results import ExactResult
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import ScenarioLike, as_scenario

# The seconds of a nominal core that a part may take when nobody asked for it by name.
_BY_DEFAULT = dict.fromkeys(PARTS, 15.0) | {"final_size": limits.EXACT_SECONDS, "duration": 120.0}
_IN_A_REPORT = {
    "final_size": 20.0,
    "duration": 10.0,
    "duration_law": 2.0,
    "peak": 2.0,
    "quasi_stationary": 5.0,
}


def exact(
    scenario: ScenarioLike,
    *,
    parts: Sequence[str] | None = None,
    until: str | None = None,
    progress: Progress | None = None,
) -> ExactResult:
    """The law of the scenario's Markov chain, on to extinction.

    Args:
        parts: which of "final_size", "duration", "duration_law", "peak", "compartments" and
            "quasi_stationary" to compute. By default, those that are affordable; the summary's
            `left_out` names the others.
        until: a condition such as "I >= 50", for the chance that it comes true and the time until then.
        progress: called now and then with the share of the work that is done; it may raise, to stop it.
    """
    scenario = as_scenario(scenario)
    if parts is None:
        return _within(scenario, _BY_DEFAULT, until, progress_callback(progress))
    if not isinstance(parts, list | tuple | str) or not (parts or until):
        raise SurtoError(f'parts must be a list such as ["final_size", "peak"], not {parts!r}')
    named = [choice("part", part, PARTS) for part in ([parts] if isinstance(parts, str) else parts)]
    return _within(
        scenario, dict.fromkeys(named, limits.EXACT_SECONDS), until, progress_callback(progress), insist=True
    )


def for_a_report(scenario: ResolvedScenario, progress: Progress) -> ExactResult:
    """What takes a few seconds."""
    return _within(scenario, _IN_A_REPORT, None, progress, brief=True)


def _within(
    scenario: ResolvedScenario,
    allowances: dict[str, float],
    until: str | None,
    progress: Progress,
    insist: bool = False,
    brief: bool = False,
) -> ExactResult:
    """Each part that fits its allowance. Unless it is to `insist`, it refuses only when none does."""
    holds = None if until is None else condition(scenario.system, until)
    left_out: dict[str, str] = {}
    with scenario.locating():
        routes = Routes(counted(scenario), scenario.outbreak_threshold)
        found = ExactOutputs(routes, brief)
        jobs: list[tuple[str, Callable[[Budget], None], float]] = []
        if holds:
            jobs.append(("until", partial(found.first_passage, holds=holds), limits.EXACT_SECONDS))
        for part in (part for part in PARTS if part in allowances):
            if part != "compartments" and not scenario.model.infected:
                if insist:
                    raise SurtoError(f"the model names no infected compartments, so it has no {part}")
            elif insist or part != "quasi_stationary" or routes.structure.may_reinfect:
                jobs.append((part, getattr(found, part), allowances[part]))

        reached = 0.0

        def watch(done: int, share: float) -> None:
            nonlocal reached
            reached = max(reached, (done + share) / len(jobs))  # a part may have several stages
            progress(reached)

        for done, (part, job, seconds) in enumerate(jobs):
            try:
                job(Budget(seconds, partial(watch, done)))
            except TooExpensive as refusal:
                if insist or part == "until":
                    name = part.replace("until", "first passage")
                    raise TooExpensive(f"no exact {name}: {refusal.cause}", refusal.hint) from None
                left_out[part] = refusal.cause
            watch(done, 1)
        if not found.variables:
            raise TooExpensive(next(iter(left_out.values()), "the model names no infected compartments"))

    record = found.attrs | ({} if until is None else {"until": until})
    record |= {"error_bound": found.error_bound, "outbreak_threshold": scenario.outbreak_threshold}
    variables = found.variables | {"statistic": (("statistic",), list(LAW_STATISTICS))}
    return ExactResult(
        dataset(
            scenario,
            variables,
            kind="law",
            method="exact",
            left_out=json.dumps(left_out),
            warnings="[]",
            **record,
        )
    )
