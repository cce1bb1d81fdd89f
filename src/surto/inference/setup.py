"""From a scenario's [fit] table to its likelihood. What can be refused before the search is, here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surto import limits
from surto.errors import SurtoError
from surto.execution.arguments import refuse_tables, whole
from surto.inference.data import OPTIONS, Counts, read_data
from surto.inference.likelihood import Likelihood, Objective, Problem
from surto.inference.observation_noise import Noise, unasked_size
from surto.inference.observations import Arranger, read_measures
from surto.inference.ode_likelihood import ODELikelihood
from surto.inference.parameters import SIZE, FreeParameter, ParameterSpace, read_unknowns
from surto.inference.particle_filter import ParticleFilter
from surto.inference.priors import Priors
from surto.io.case_series import Series
from surto.model.expression import names as names_in
from surto.scenario.quantities import parsed
from surto.scenario.resolved import ResolvedScenario

PARTICLES = 1000

_EXAMPLE = """Add one, such as: [fit] data = "cases.csv"; observes = { infection = "cases" }; \
estimate = { beta = [0.1, 5] }. `surto new my.toml --from boarding-school` writes a whole example."""


@dataclass(frozen=True)
class Setup:
    problem: Problem
    surface: Objective
    priors: Priors
    process: str
    notes: list[str]
    warnings: list[str]
    read: list[Series]
    scenario: ResolvedScenario

    @property
    def counts(self) -> Counts | None:
        return Counts.of(self.read) if self.read else None

    @property
    def series(self) -> Likelihood | None:
        """The likelihood, if it is of counts over time."""
        return self.surface if isinstance(self.surface, Likelihood) else None


def set_up(
    scenario: ResolvedScenario, data: object, seed: int, threads: int, pulse: Callable[[], None]
) -> Setup:
    if "fit" not in scenario.values:
        raise SurtoError("the scenario has no [fit] table", hint=_EXAMPLE)
    table = scenario.values["fit"]
    kind, process = _kinds(table)
    refuse_tables(scenario, "a fit")
    if kind == "exact" and "final_size" not in table:
        refuse_tables(scenario, "the exact likelihood of states", "stays")
    unknowns = read_unknowns(scenario, table)
    _check_keys(table, kind, process, unknowns, data)

    def problem_of(names: list[str]) -> Problem:
        return Problem(
            ParameterSpace(scenario, unknowns), Noise(table, kind, names, unknowns), threads, pulse
        )

    surface: Objective
    notes, warnings, series = list[str](), list[str](), list[Series]()
    if "final_size" in table:
        from surto.inference.exact_likelihood import FinalSize  # SciPy's graphs are slow to import

        problem = problem_of(["final_size"])
        surface = FinalSize(problem, _count(table, "final_size", 0, int(limits.POPULATION)))
    else:
        measures = read_measures(scenario, table)
        series, warnings = read_data(scenario, table, data, measures, lambda share: pulse())
        latest = next((each.high for each in unknowns if each.place[0] == "time"), None)
        arranger, names = Arranger(scenario, table, latest), [each.name for each in measures]
        rows = arranger.rows(measures, series)
        notes, warnings, counts = arranger.notes, warnings + arranger.warnings, rows.count[rows.used]
        if kind == "least-squares" and len(counts) <= len(unknowns):
            cause = (
                f"least squares needs more counts than estimates, and has {len(counts)} for {len(unknowns)}"
            )
            raise SurtoError(cause, key=("fit", "estimate"))
        if not counts.any():
            warnings.append("every count is 0")
        if len(counts) < len(unknowns):
            warnings.append(f"there are more estimates ({len(unknowns)}) than counts ({len(counts)})")
        if kind in ("negative-binomial", "poisson") and (counts % 1).any():
            warnings.append(
                f"some counts are not whole, which {kind} assumes; least-squares suits rates and means"
            )
        if kind == "negative-binomial":
            most = max(float(counts.max()), 1.0)
            unknowns += unasked_size(table, names, unknowns, most)
            unknowns = [replace(each, shift=1 / most) if each.is_size else each for each in unknowns]
        problem = problem_of(names)
        if kind == "exact":
            from surto.inference.exact_likelihood import States

            surface = States(problem, rows)
        elif process == "stochastic":
            particles = _count({"particles": PARTICLES, **table}, "particles", 10, limits.PARTICLES)
            surface = ParticleFilter(problem, rows, particles, seed)
        else:
            surface = ODELikelihood(problem, rows)
    with np.errstate(all="ignore"):
        priors = Priors(problem.space, table.get("priors", {}))
    for name in (
        each.place[1] for each in unknowns if each.place[0] == "parameters" and len(each.place) == 2
    ):
        if any(names_in(parsed(formula := scenario.parameters.get(name, 0), ()))):
            notes.append(f"The estimate of {name} takes the place of its formula, {formula}.")
    return Setup(
        problem, surface, priors, process, notes, [*scenario.system.warnings, *warnings], series, scenario
    )


def _kinds(table: Mapping[str, Any]) -> tuple[str, str]:
    kind = table.get("likelihood", "exact" if "final_size" in table else "negative-binomial")
    process = table.get("process", "stochastic" if kind == "exact" else "ode")
    if "final_size" in table and kind != "exact":
        hint = 'Set likelihood = "exact", or leave it out.'
        raise SurtoError(f"a final size alone has no {kind} likelihood", key=("fit", "likelihood"), hint=hint)
    if (kind, process) in (("exact", "ode"), ("least-squares", "stochastic")):
        cause = f'the likelihood "{kind}" does not go with process = "{process}"'
        hint = 'Leave the process out, or use "negative-binomial" or "poisson".'
        raise SurtoError(cause, key=("fit", "process"), hint=hint)
    return kind, process


def _check_keys(
    table: Mapping[str, Any], kind: str, process: str, unknowns: list[FreeParameter], data: object
) -> None:
    """None is ignored silently."""
    if "final_size" in table:
        given = [
            name for name in ("data", "observes", "start", "end", "time_marks", *OPTIONS) if name in table
        ]
        for name in given + ["data"] * (data is not None):
            raise SurtoError(f"a fit to a final size alone takes no {name}", key=("fit", name))
    if kind != "negative-binomial" and ("size" in table or any(each.is_size for each in unknowns)):
        raise SurtoError(
            f"{SIZE} is of the negative binomial, and the likelihood is {kind}", key=("fit", "size")
        )
    if "particles" in table and (process != "stochastic" or kind == "exact"):
        hint = 'It is for process = "stochastic", with "negative-binomial" or "poisson".'
        raise SurtoError("this fit takes no particles", key=("fit", "particles"), hint=hint)


def _count(table: Mapping[str, Any], name: str, least: int, most: int) -> int:
    try:
        return whole(f"fit.{name}", table[name], least, most)
    except SurtoError as error:
        error.key = ("fit", name)
        raise
