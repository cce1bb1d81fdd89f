"""The public call `sensitivity`: Sobol indices of the ODE solution's outcomes, estimated with SALib."""

import json
import os
from collections.abc import Mapping

import numpy as np

from surto import limits
from surto.analysis.sweep_points import SweepPoints
from surto.analysis.sweep_runner import SweepRunner
from surto.datasets.names import INDICES, ODE_OUTCOMES, dataset
from surto.engines import registry
from surto.engines.ode.solver import SolverOptions
from surto.errors import SurtoError, import_optional
from surto.execution import unfinished
from surto.execution.accumulators import Variables
from surto.execution.arguments import (
    Progress,
    check_memory,
    checked_seed,
    issue_warnings,
    progress_between,
    progress_callback,
    whole_number,
)
from surto.execution.executor import Executor
from surto.execution.threads import checked_threads
from surto.io.toml import read_value
from surto.locale import N_, join
from surto.model.expression import names as names_in
from surto.model.parser import normalise_name
from surto.results import SensitivityResult
from surto.scenario.quantities import parsed, time_since
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import ScenarioLike, as_scenario
from surto.scenario.sweeps import Axis, flattened, iso_date, label
from surto.scenario.value_checks import LARGEST
from surto.waiting import interruptibly

_DEFAULT_SPREAD = 0.2  # Without ranges, each parameter varies by this fraction to each side.
_DEFAULT_RANGES_HINT = N_(
    "Give ranges (--vary) that are sound; by default each parameter varies by {share:.0%}.",
    share=_DEFAULT_SPREAD,
)
_TOLERANCE = 1e-8
_BOOTSTRAP_RESAMPLES = 100


def sensitivity(
    scenario: ScenarioLike,
    ranges: Mapping[str, object] | None = None,
    *,
    samples: int = 4096,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: object = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SensitivityResult:
    """Estimate the share of the variance of the peak, the peak time and the final size due to each input.

    This is Sobol's global sensitivity analysis, applied to the deterministic (ODE) solution. The inputs vary
    uniformly and independently over their ranges. It needs the package SALib.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of an example.
        ranges: The least and the greatest value of each dotted key, as a pair or as text such as "0.2:0.8".
            They may be dates if the scenario has a `time.origin`. By default, each parameter that is not 0
            and depends on nothing else varies by 20% to each side.
        samples: The size of the base sample, which is a power of 2. The ODEs are solved
            samples × (keys + 2) times.
        seed: The seed of the sample and of the bootstrap. By default one is drawn, and kept in the result.
        threads: The number of threads. By default there is one for each core.
        scheduler: A Dask scheduler's address, or a client, to do the work there.
        checkpoint: A file that keeps the finished work, so that the same call can resume from it.
        progress: A function that is called now and then with the fraction of the work that is done. It may
            raise an exception to stop the work.

    Returns:
        The first-order index and the total index of each key for each outcome, with 95% bootstrap confidence
        intervals. The indices are NaN for an outcome that does not vary.

    Raises:
        SurtoError: If the scenario or an option is invalid, if any sampled point cannot be solved, or if
            SALib is missing. The model must have infected compartments, and no [space] or [network].

    Examples:
        >>> result = surto.sensitivity("town", {"beta": (2, 3), "initial.I": (1, 10)}, samples=64, seed=1)
        >>> result.data.total.sel(outcome="final_size").idxmax().item()
        'beta'
    """
    scenario, progress, has_seed = as_scenario(scenario), progress_callback(progress), seed is not None
    seed, threads = checked_seed(seed), checked_threads(threads)
    registry.SENSITIVITY.refuse_tables(scenario)
    if not scenario.model.infected:
        raise SurtoError(N_("the model names no infected compartments, so it has no outcomes to explain"))
    bounds = _default_ranges(scenario) if ranges is None else _read_ranges(ranges, scenario)
    samples = _checked_samples(samples, len(bounds))
    sampler = import_optional("SALib.sample.sobol", "sensitivity", "sensitivity", "SALib")
    analyser = import_optional("SALib.analyze.sobol", "sensitivity", "sensitivity", "SALib")

    problem = {"num_vars": len(bounds), "names": list(bounds), "bounds": list(bounds.values())}
    with Executor(scheduler, checkpoint) as executor:
        seed = executor.open_checkpoint(scenario, ["sensitivity", bounds, samples], seed, has_seed)
        design = {"calc_second_order": False, "seed": seed + 1}  # SALib takes a seed of 0 to mean none.
        inputs = sampler.sample(problem, samples, **design)
        points = SweepPoints(scenario, [Axis(None, dict(zip(bounds, inputs.T.tolist(), strict=True)))])
        runner = SweepRunner(points, SolverOptions(tolerance=_TOLERANCE), "outcomes", threads)
        by_point = runner.run(progress_between(progress, 0, 0.8), executor)
    if runner.errors:
        row, error = min(runner.errors.items())
        count = N_("Every point is needed, and {count:,} fail.", count=len(runner.errors))
        advice = _DEFAULT_RANGES_HINT if ranges is None else N_("Give ranges (--vary) that are sound.")
        raise SurtoError(points.naming_point(row, error.cause), hint=join(" ", [count, advice]))

    outcomes = np.array([by_point[name][1] for name in ODE_OUTCOMES])
    indices = np.full((len(INDICES), len(outcomes), len(bounds)), np.nan)
    for k, values in enumerate(outcomes):
        if np.ptp(values) > 1e3 * _TOLERANCE * np.abs(values).max():  # A smaller range is the solver's error.
            sobol = interruptibly(
                analyser.analyze, problem, values, num_resamples=_BOOTSTRAP_RESAMPLES, **design
            )
            # Each index is followed by the two ends of its interval, as in INDICES.
            indices[:, k] = [
                sobol[x] + sign * sobol[f"{x}_conf"] for x in ("S1", "ST") for sign in (0, -1, 1)
            ]
        progress(0.8 + 0.2 * (k + 1) / len(outcomes))

    variables: Variables = {name: (("outcome", "key"), indices[k]) for k, name in enumerate(INDICES)}
    variables |= {"mean": (("outcome",), outcomes.mean(axis=1)), "sd": (("outcome",), outcomes.std(axis=1))}
    messages = [points.naming_point(row, runner.warnings[row][0]) for row in sorted(runner.warnings)[:1]]
    messages += unfinished.sweep_warning(by_point, scenario.system)
    attrs = {"method": "sobol", "samples": samples, "seed": seed, "ranges": json.dumps(bounds)}
    attrs |= issue_warnings(messages)
    coords = {"outcome": list(ODE_OUTCOMES), "key": list(bounds)}
    return SensitivityResult(dataset(scenario, variables, coords, kind="sensitivity", **attrs))


def _checked_samples(argument: object, key_count: int) -> int:
    """Return the size of the base sample, if it is a power of 2 within the limits on points and memory.

    The design has samples × (key_count + 2) points. The estimate of memory allows 50 bytes for each key at
    each point, and 60 for each sample in each bootstrap resample.
    """
    samples = whole_number("samples", argument, 8, limits.POINTS // (key_count + 2))
    if samples.bit_count() != 1:
        high = 2 ** samples.bit_length()
        sizes = {"low": high // 2, "high": high, "samples": samples}
        raise SurtoError(N_("samples must be a power of 2, such as {low} or {high}, not {samples}", **sizes))
    memory = samples * (50 * key_count * (key_count + 2) + 60 * _BOOTSTRAP_RESAMPLES)
    check_memory(memory, N_("{count:,} samples", count=samples), N_("Ask for fewer."))
    return samples


def _default_ranges(scenario: ResolvedScenario) -> dict[str, list[float]]:
    """Return a range about the value of each parameter that is one nonzero number and uses no other name.

    It reaches `_DEFAULT_SPREAD` of the value to each side. The ends are rounded to 14 digits, to remove
    floating-point noise, and are sorted because the value may be negative.
    """
    ranges = {}
    for name, definition in scenario.parameters.items():
        is_constant = not isinstance(definition, list | dict) and not any(names_in(parsed(definition, ())))
        if is_constant and (value := scenario.system.constants[normalise_name(name)]):
            ranges[name] = sorted(float(f"{value * (1 + side * _DEFAULT_SPREAD):.14g}") for side in (-1, 1))
    if not ranges:
        raise SurtoError(
            N_("no parameter is a plain number other than 0"), hint=N_("Give the ranges to vary.")
        )
    return ranges


def _read_ranges(ranges: object, scenario: ResolvedScenario) -> dict[str, list[float]]:
    """Check the user's ranges, and return each as [least, greatest] by its dotted key.

    A range is a pair, or text such as "0.2:0.8". Dates are converted to times if the scenario has an origin.
    """
    if not isinstance(ranges, Mapping) or not ranges:
        cause = N_('the ranges must be a mapping such as {{"beta": (0.2, 0.8)}}, not {x:.40}', x=repr(ranges))
        raise SurtoError(cause)
    bounds = {}
    for name, ends in flattened(ranges):
        ends = [read_value(end) for end in ends.split(":")] if isinstance(ends, str) else ends
        if isinstance(ends, list) and "origin" in scenario.time:
            origin, unit = scenario.time["origin"], scenario.time["unit"]
            ends = [time_since(origin, date, unit) if (date := iso_date(str(end))) else end for end in ends]
        if not isinstance(ends, list) or len(ends) != 2 or not all(map(_is_number, ends)):
            cause = N_("{name} needs a range of two numbers, not {value:.40}", name=name, value=label(ends))
            hint = N_('For example: --vary {name}=0.2:0.8, or {{"{name}": (0.2, 0.8)}}.', name=name)
            raise SurtoError(cause, hint=hint)
        if ends[0] >= ends[1]:
            fields = {"name": name, "first": f"{ends[0]:g}", "last": f"{ends[1]:g}"}
            raise SurtoError(
                N_("the range of {name} must rise, but it goes from {first} to {last}", **fields)
            )
        bounds[name] = [float(end) for end in ends]
    return bounds


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and -LARGEST < value < LARGEST
