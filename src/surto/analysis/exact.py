"""The public `exact`, which computes the distributions of an outbreak's outcomes without sampling."""

from collections.abc import Sequence
from functools import partial

from surto import limits
from surto.analysis.exact_outputs import ExactOutputs
from surto.datasets.names import EXACT_OUTPUTS, EXACT_STATISTICS, dataset
from surto.engines.master_equation.budget import Budget, TooExpensive
from surto.engines.master_equation.method_choice import MasterEquation
from surto.errors import SurtoError
from surto.execution.arguments import Progress, choice, progress_callback, whole_people_system
from surto.locale import N_, Message
from surto.locale.attributes import message_attributes
from surto.model.condition import condition
from surto.results import ExactResult
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import ScenarioLike, as_scenario

_DEFAULT_SECONDS = dict.fromkeys(EXACT_OUTPUTS, 15.0) | {
    "final_size": limits.EXACT_SECONDS,
    "duration": 120.0,
}
"""The seconds of a nominal core that each output may take when it was not asked for by name."""
_REPORT_SECONDS = {"final_size": 20, "duration": 10, "duration_law": 2, "peak": 2, "quasi_stationary": 5.0}
_NO_INFECTED = N_("the model names no infected compartments")


def exact(
    scenario: ScenarioLike,
    *,
    parts: Sequence[str] | None = None,
    until: str | None = None,
    progress: Progress | None = None,
) -> ExactResult:
    """Compute exact probability distributions of the Markov chain that `simulate` samples.

    They come from the master equation, so they have no Monte Carlo error. The final size, the duration and
    the peak follow each outbreak to extinction, even past the scenario's end. The population must mix evenly,
    and the rates may not change with time.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of an example.
        parts: Which of "final_size", "duration", "duration_law", "peak", "compartments" and
            "quasi_stationary" to compute. The default is all that are affordable, and the summary's
            `left_out` then names the others, with the reasons. It may be empty if `until` is given.
        until: A condition such as "I >= 50". The result then has the probability that it ever holds, and the
            first passage time given that it does.
        progress: A function that is called now and then with the fraction of the work that is done. It may
            raise an exception to stop the work.

    Returns:
        The distributions and their statistics, over all, major and minor outbreaks. The summary's
        `error_bound` bounds the summed error of the probabilities.

    Raises:
        SurtoError: If an argument or the scenario cannot be used, if `until` or a part that was named cannot
            be computed within the limits on time and memory, or if no part can.

    Examples:
        >>> household = surto.Scenario(model="sir", parameters={"beta": 2, "gamma": 1},
        ...                            initial={"S": 2, "I": 1}, time={"end": 10})
        >>> result = surto.exact(household, parts=["final_size"])
        >>> result.data.final_size_law.values.round(3).tolist()
        [0.429, 0.206, 0.366]
    """
    scenario = as_scenario(scenario)
    if parts is None:
        return _compute(scenario, _DEFAULT_SECONDS, until, progress_callback(progress))
    if not isinstance(parts, list | tuple | str) or not (parts or until):
        cause = N_('parts must be a list such as ["final_size", "peak"], not {value}', value=repr(parts))
        raise SurtoError(cause)
    names = [parts] if isinstance(parts, str) else parts
    seconds = {choice("part", name, EXACT_OUTPUTS): limits.EXACT_SECONDS for name in names}
    return _compute(scenario, seconds, until, progress_callback(progress), required=True)


def exact_for_report(scenario: ResolvedScenario, progress: Progress) -> ExactResult:
    """Compute the exact outputs that take only a few seconds each, for the report of `surto run`."""
    return _compute(scenario, _REPORT_SECONDS, None, progress, brief=True)


def _compute(
    scenario: ResolvedScenario,
    seconds: dict[str, float],
    until: str | None,
    progress: Progress,
    required: bool = False,
    brief: bool = False,
) -> ExactResult:
    """Compute each output that is named in `seconds`, and the first passage to any condition `until`.

    `seconds` limits each output's cost, as estimated beforehand for a nominal core, so that the choice does
    not depend on the machine. An output that cannot be computed is an error if the outputs are `required`, as
    the first passage always is. Otherwise it is recorded in `left_out`, and it is an error only if nothing is
    computed. Outputs that are not required and do not apply are skipped with no record: all but
    "compartments" if no compartment is infected, and "quasi_stationary" if nobody is reinfected.

    If `brief`, the distribution of the duration goes only as far as a figure shows.
    """
    test = None if until is None else condition(scenario.system, until)
    left_out: dict[str, Message] = {}
    with scenario.locating():
        equation = MasterEquation(whole_people_system(scenario), scenario.outbreak_threshold)
        outputs = ExactOutputs(equation, brief)
        jobs = {"until": partial(outputs.first_passage, test)} if test else {}
        for name in (name for name in EXACT_OUTPUTS if name in seconds):
            if name != "compartments" and not scenario.model.infected:
                if required:
                    raise SurtoError(N_("{cause}, so it has no {part}", cause=_NO_INFECTED, part=name))
            elif required or name != "quasi_stationary" or equation.structure.may_reinfect:
                jobs[name] = getattr(outputs, name)

        reached = 0.0

        def report_progress(done: int, fraction: float) -> None:
            """Never go backwards, though an output with several stages counts each of them from 0."""
            nonlocal reached
            reached = max(reached, (done + fraction) / len(jobs))
            progress(reached)

        for done, (name, job) in enumerate(jobs.items()):
            try:
                job(Budget(seconds.get(name, limits.EXACT_SECONDS), partial(report_progress, done)))
            except TooExpensive as refusal:
                if required or name == "until":
                    output = N_("first passage") if name == "until" else name
                    cause = N_("no exact {output}: {cause}", output=output, cause=refusal.cause)
                    raise TooExpensive(cause, refusal.hint) from None
                left_out[name] = refusal.cause
            report_progress(done, 1)
        if not outputs.variables:
            raise TooExpensive(next(iter(left_out.values()), _NO_INFECTED))

    record = outputs.attrs | ({} if until is None else {"until": until})
    record |= {"error_bound": outputs.error_bound, "outbreak_threshold": scenario.outbreak_threshold}
    variables = outputs.variables | {"statistic": (("statistic",), list(EXACT_STATISTICS))}
    return ExactResult(
        dataset(
            scenario,
            variables,
            kind="law",
            method="exact",
            **message_attributes("left_out", left_out),
            warnings="[]",
            **record,
        )
    )
