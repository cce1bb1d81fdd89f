"""Builds the likelihood and the priors from a scenario's [fit] table, refusing faults before any search."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from surto import limits
from surto.engines import registry
from surto.errors import SurtoError
from surto.execution.arguments import whole_number
from surto.inference.alignment import Aligner
from surto.inference.data import LoadedData, read_data
from surto.inference.kalman_likelihood import KalmanLikelihood
from surto.inference.likelihood import DataLikelihood, Problem, SeriesLikelihood
from surto.inference.observation_model import ObservationModel, implicit_size
from surto.inference.observations import read_observables
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.parameters import FreeParameter, ParameterSpace, read_free_parameters
from surto.inference.particle_filter import ParticleFilter
from surto.inference.priors import Priors
from surto.inference.reader_keys import READER_OPTIONS
from surto.io.case_series import Series
from surto.locale import N_, Message
from surto.model.expression import names as names_in
from surto.scenario.quantities import parsed
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import Table

_DEFAULT_PARTICLES = 1000


@dataclass(frozen=True)
class Setup:
    """All that a fit needs before its search, with the notes and warnings that arose in reading it."""

    problem: Problem
    likelihood: DataLikelihood
    priors: Priors
    process: str
    notes: list[Message]
    warnings: list[Message]
    series: list[Series]
    scenario: ResolvedScenario

    @property
    def loaded_data(self) -> LoadedData | None:
        """The series with their hash, for a worker or a checkpoint; or None in a fit to a final size."""
        return LoadedData.from_series(self.series) if self.series else None

    @property
    def series_likelihood(self) -> SeriesLikelihood | None:
        """The likelihood if it is of counts over time, or None if it is of a final size."""
        return self.likelihood if isinstance(self.likelihood, SeriesLikelihood) else None


def set_up(
    scenario: ResolvedScenario, data: object, seed: int, threads: int, check_cancelled: Callable[[], None]
) -> Setup:
    """Check the [fit] table, read the data, and choose the likelihood. `data`, if given, replaces `fit.data`.

    The exact likelihoods are imported only when they are needed, since SciPy's graph routines load slowly.

    A negative binomial's size is estimated too unless it is given. A size is searched on the scale log(1/size
    + shift), with the shift 1 / the largest count, since far larger sizes all give Poisson counts in effect.
    `seed` serves only a particle filter. `check_cancelled` is called now and then, and may raise to stop the
    work.
    """
    if "fit" not in scenario.values:
        hint = N_(
            'Add one, such as: [fit] data = "cases.csv"; observes = {{ infection = "cases" }}; estimate = '
            "{{ beta = [0.1, 5] }}. `surto new my.toml --from boarding-school` writes a whole example."
        )
        raise SurtoError(N_("the scenario has no [fit] table"), hint=hint)
    table = scenario.values["fit"]
    kind, process = _likelihood_and_process(table)
    registry.FIT.refuse_tables(scenario)
    if kind == "exact" and "final_size" not in table:
        registry.EXACT_LIKELIHOOD.refuse_tables(scenario)
    if scenario.system.drift and kind not in ("negative-binomial", "poisson"):
        cause = N_('the likelihood "{kind}" cannot follow a [drift]', kind=kind)
        hint = N_('Fit counts over time, with "negative-binomial" or "poisson".')
        raise SurtoError(cause, key=("drift",), hint=hint)
    free = read_free_parameters(scenario, table)
    _refuse_unused_keys(table, kind, process, free, data)

    names, notes, warnings, series = ["final_size"], list[Message](), list[Message](), list[Series]()
    if "final_size" not in table:
        observables = read_observables(scenario, table)
        series, warnings = read_data(scenario, table, data, observables, lambda done: check_cancelled())
        latest_start = next((parameter.high for parameter in free if parameter.path[0] == "time"), None)
        rows = Aligner(scenario, table, latest_start, notes, warnings).align(observables, series)
        names, counts = [observable.name for observable in observables], rows.count[rows.used]
        warnings += _check_counts(counts, kind, len(free))
        if kind == "negative-binomial":
            largest = max(float(counts.max()), 1.0)
            free += implicit_size(table, names, free, largest)
            free = [replace(p, shift=1 / largest) if p.is_size else p for p in free]
    space = ParameterSpace(scenario, free)
    problem = Problem(space, ObservationModel(table, kind, names, free), threads, check_cancelled)

    likelihood: DataLikelihood
    if "final_size" in table:
        from surto.inference.exact_likelihood import FinalSizeLikelihood

        likelihood = FinalSizeLikelihood(problem, _integer(table, "final_size", 0, int(limits.POPULATION)))
    elif kind == "exact":
        from surto.inference.exact_likelihood import ExactStateLikelihood

        likelihood = ExactStateLikelihood(problem, rows)
    elif process == "stochastic":
        particles = _integer({"particles": _DEFAULT_PARTICLES, **table}, "particles", 10, limits.PARTICLES)
        likelihood = ParticleFilter(problem, rows, particles, seed)
    elif scenario.system.drift:
        likelihood = KalmanLikelihood(problem, rows)
    else:
        likelihood = ODELikelihood(problem, rows)
    with np.errstate(all="ignore"):
        priors = Priors(space, table.get("priors", {}))
    for name in (p.path[1] for p in free if p.path[0] == "parameters" and len(p.path) == 2):
        if any(names_in(parsed(text := scenario.parameters.get(name, 0), ()))):
            note = N_("The estimate of {name} takes the place of its formula, {text}.", name=name, text=text)
            notes.append(note)
    warnings = [*scenario.system.warnings, *warnings]
    return Setup(problem, likelihood, priors, process, notes, warnings, series, scenario)


def _likelihood_and_process(table: Table) -> tuple[str, str]:
    """Return `fit.likelihood` and `fit.process`, or their defaults, if the two go together."""
    kind = table.get("likelihood", "exact" if "final_size" in table else "negative-binomial")
    process = table.get("process", "stochastic" if kind == "exact" else "ode")
    if "final_size" in table and kind != "exact":
        cause = N_("a final size alone has no {kind} likelihood", kind=kind)
        hint = N_('Set likelihood = "exact", or leave it out.')
        raise SurtoError(cause, key=("fit", "likelihood"), hint=hint)
    if (kind, process) in (("exact", "ode"), ("least-squares", "stochastic")):
        cause = N_(
            'the likelihood "{kind}" does not go with process = "{process}"', kind=kind, process=process
        )
        hint = N_('Leave the process out, or use "negative-binomial" or "poisson".')
        raise SurtoError(cause, key=("fit", "process"), hint=hint)
    return kind, process


def _refuse_unused_keys(
    table: Table, kind: str, process: str, free: list[FreeParameter], data: object
) -> None:
    """Refuse any key that this kind of fit would otherwise ignore silently.

    `kind` and `process` are the settings of `fit.likelihood` and `fit.process`, `free` are the estimated
    parameters, and `data` is what the caller passed in place of `fit.data`, or None.
    """
    if "final_size" in table:
        series_keys = ("data", "observes", "start", "end", "time_marks", *READER_OPTIONS)
        for name in [name for name in series_keys if name in table] + ["data"] * (data is not None):
            raise SurtoError(N_("a fit to a final size alone takes no {name}", name=name), key=("fit", name))
    if kind != "negative-binomial" and ("size" in table or any(parameter.is_size for parameter in free)):
        cause = N_("fit.size is of the negative binomial, and the likelihood is {kind}", kind=kind)
        raise SurtoError(cause, key=("fit", "size"))
    if "particles" in table and (process != "stochastic" or kind == "exact"):
        hint = N_('It is for process = "stochastic", with "negative-binomial" or "poisson".')
        raise SurtoError(N_("this fit takes no particles"), key=("fit", "particles"), hint=hint)


def _check_counts(counts: np.ndarray, kind: str, estimates: int) -> Iterator[Message]:
    """Yield warnings on counts that suit the fit badly. Too few for least squares are an error."""
    numbers = {"counts": len(counts), "estimates": estimates}
    if kind == "least-squares" and len(counts) <= estimates:
        cause = N_(
            "least squares needs more counts than estimates, and has {counts} for {estimates}", **numbers
        )
        raise SurtoError(cause, key=("fit", "estimate"))
    if not counts.any():
        yield N_("every count is 0")
    if len(counts) < estimates:
        yield N_("there are more estimates ({estimates}) than counts ({counts})", **numbers)
    if kind in ("negative-binomial", "poisson") and (counts % 1).any():
        yield N_(
            "some counts are not whole, which {kind} assumes; least-squares suits rates and means", kind=kind
        )


def _integer(table: Table, name: str, low: int, high: int) -> int:
    """Return a key of [fit] that must be a whole number from `low` to `high`."""
    try:
        return whole_number(f"fit.{name}", table[name], low, high)
    except SurtoError as error:
        error.key = ("fit", name)
        raise
