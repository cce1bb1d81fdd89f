"""Which inputs the curve's outcomes hang on: Sobol's indices, by SALib."""

import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from surto import limits
from surto.analysis.sweep_points import Points
from surto.analysis.sweep_runner import Sweeping
from surto.datasets.names import CURVE_OUTCOMES, INDICES, dataset
from surto.engines.ode.solver import SolverOptions
from surto.errors import SurtoError, import_optional
from surto.execution import unfinished
from surto.execution.arguments import (
    Progress,
    check_memory,
    checked_seed,
    issue_warnings,
    progress_between,
    progress_callback,
    refuse_tables,
    whole,
)
from surto.execution.executor import Executor
from surto.execution.threads import threads_of
from surto.io.toml import read_value
from surto.model.expression import names as names_in
from surto.model.parser import normal
from surto.results import SensitivityResult
from surto.scenario.quantities import parsed, since
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import ScenarioLike, as_scenario
from surto.scenario.sweeps import Axis, flattened, iso_date, label
from surto.scenario.value_checks import LARGEST
from surto.waiting import interruptibly

SAMPLES = 4096

_SPREAD = 0.2  # to each side of a parameter, where no range is given
_TOLERANCE = 1e-8
_RESAMPLES = 100  # of the bootstrap


def sensitivity(
    scenario: ScenarioLike,
    ranges: Mapping[str, Any] | None = None,
    *,
    samples: int = SAMPLES,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> SensitivityResult:
    """The share of the variance of the curve's peak, peak time and final size that each input explains.

    >>> sensitivity("town", {"beta": (2, 3), "gamma": (0.8, 1.2), "initial.I": (1, 10)})

    Args:
        ranges: the least and greatest value of each dotted key. The keys vary evenly and independently.
            By default, each parameter that depends on nothing varies by 20% to each side.
        samples: a power of 2. It takes samples × (keys + 2) solutions.
        seed, threads, scheduler, checkpoint, progress: as in `simulate`.
    """
    scenario, watch, is_given = as_scenario(scenario), progress_callback(progress), seed is not None
    seed, threads = checked_seed(seed), threads_of(threads)
    refuse_tables(scenario, "sensitivity")
    if not scenario.model.infected:
        raise SurtoError("the model names no infected compartments, so it has no outcomes to explain")
    bounds = _default_ranges(scenario) if ranges is None else _read_ranges(ranges, scenario)
    samples = _check_samples(samples, len(bounds))
    sample, analyze = _salib()

    problem = {"num_vars": len(bounds), "names": list(bounds), "bounds": list(bounds.values())}
    with Executor(scheduler, checkpoint) as executor:
        seed = executor.seed_for(scenario, ["sensitivity", bounds, samples], seed, is_given)
        inputs = sample(problem, samples, calc_second_order=False, seed=seed + 1)  # SALib takes 0 for none
        points = Points(scenario, [Axis(None, dict(zip(bounds, inputs.T.tolist(), strict=True)))])
        work = Sweeping(points, SolverOptions(tolerance=_TOLERANCE), "outcomes", threads)
        found = work.run(progress_between(watch, 0, 0.8), executor)
    if work.errors:
        row, error = min(work.errors.items())
        hint = f"Every point is needed, and {len(work.errors):,} fail. Give ranges (--vary) that are sound"
        hint += f"; by default each parameter varies by {_SPREAD:.0%}." if ranges is None else "."
        raise SurtoError(f"at {points.label(row)}: {error.cause}", hint=hint)

    outputs = np.array([found[name][1] for name in CURVE_OUTCOMES])
    indices = np.full((len(INDICES), len(outputs), len(bounds)), np.nan)
    for k, output in enumerate(outputs):
        if np.ptp(output) > 1e3 * _TOLERANCE * np.abs(output).max():  # or all its variance is the solver's
            options = {"calc_second_order": False, "num_resamples": _RESAMPLES, "seed": seed + 1}
            each = interruptibly(analyze, problem, output, **options)
            signs = (0, -1, 1)
            indices[:, k] = [
                each[name] + sign * each[f"{name}_conf"] for name in ("S1", "ST") for sign in signs
            ]
        watch(0.8 + 0.2 * (k + 1) / len(outputs))

    variables: dict[str, Any] = {
        name: (("outcome", "key"), each) for name, each in zip(INDICES, indices, strict=True)
    }
    variables |= {"mean": (("outcome",), outputs.mean(axis=1)), "sd": (("outcome",), outputs.std(axis=1))}
    messages = [
        f"at {points.label(row)}: {warnings[0]}" for row, warnings in sorted(work.warnings.items())[:1]
    ]
    messages += unfinished.sweep_warning(found, scenario.system)
    record = {"method": "sobol", "samples": samples, "seed": seed, "ranges": json.dumps(bounds)}
    coords = {"outcome": list(CURVE_OUTCOMES), "key": list(bounds)}
    return SensitivityResult(
        dataset(scenario, variables, coords, kind="sensitivity", **record, **issue_warnings(messages))
    )


def _salib() -> tuple[Any, Any]:
    sampling, analysis = (
        import_optional(f"SALib.{x}.sobol", "sensitivity", "sensitivity", "SALib")
        for x in ("sample", "analyze")
    )
    return sampling.sample, analysis.analyze


def _check_samples(given: object, keys: int) -> int:
    samples = whole("samples", given, 8, limits.POINTS // (keys + 2))
    if samples & (samples - 1):
        below = 1 << samples.bit_length() - 1
        raise SurtoError(f"samples must be a power of 2, such as {below} or {2 * below}, not {samples}")
    memory = samples * (50 * keys * (keys + 2) + 60 * _RESAMPLES)
    check_memory(memory, f"{samples:,} samples", "Ask for fewer.")
    return samples


def _default_ranges(scenario: ResolvedScenario) -> dict[str, list[float]]:
    found = {}
    for name, given in scenario.parameters.items():
        if isinstance(given, list | dict):
            continue
        if not any(names_in(parsed(given, ()))) and (value := scenario.system.constants[normal(name)]):
            found[name] = sorted(float(f"{value * (1 + side * _SPREAD):.14g}") for side in (-1, 1))
    if not found:
        raise SurtoError("no parameter is a plain number other than 0", hint="Give the ranges to vary.")
    return found


def _read_ranges(ranges: object, scenario: ResolvedScenario) -> dict[str, list[float]]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise SurtoError(f'the ranges must be a mapping such as {{"beta": (0.2, 0.8)}}, not {ranges!r:.40}')
    found = {}
    for name, ends in flattened(ranges):
        ends = [read_value(end) for end in ends.split(":")] if isinstance(ends, str) else ends
        if isinstance(ends, list) and "origin" in scenario.time:
            origin, unit = scenario.time["origin"], scenario.time["unit"]
            dates = [iso_date(str(end)) for end in ends]
            ends = [since(origin, date, unit) if date else end for date, end in zip(dates, ends, strict=True)]
        if not isinstance(ends, list) or len(ends) != 2 or not all(map(_is_number, ends)):
            hint = f'For example: --vary {name}=0.2:0.8, or {{"{name}": (0.2, 0.8)}}.'
            raise SurtoError(f"{name} needs a range of two numbers, not {label(ends):.40}", hint=hint)
        if ends[0] >= ends[1]:
            raise SurtoError(f"the range of {name} must rise, but it goes from {ends[0]:g} to {ends[1]:g}")
        found[name] = [float(end) for end in ends]
    return found


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and -LARGEST < value < LARGEST
