"""The effective reproduction number Rt over the time of a fit, with its band."""

import numpy as np

from surto.datasets.ensemble import statistics
from surto.execution.arguments import Progress
from surto.inference.likelihood import SeriesLikelihood
from surto.inference.variables import Variable
from surto.model.reproduction import reproduction_numbers
from surto.model.stages import staged_system
from surto.model.stratified_next_generation import MAX_DENSE_TYPES

_STATES = 1000
"""The number of states at each time, where a draw of the parameters leaves the state uncertain."""
_WORK = 2e9
"""A limit on the matrices times the cube of their size. Above it, Rt is given at fewer times."""
_FEWEST_TIMES, _MOST_TIMES = 12, 750


def rt_variables(
    likelihood: SeriesLikelihood, points: np.ndarray, seed: int, progress: Progress
) -> dict[str, Variable]:
    """Return the statistics of Rt over time, from draws points[draw, axis] of the parameters.

    There are no variables if the model has no Rt, if that is too costly, or if half of the draws fail. The
    times always include that of the last count, which "Rt_ahead" tells from the later ones.
    """
    rows, system = likelihood.rows, staged_system(likelihood.problem.space.scenario.system)
    types = system.stratum_count * int(system.model.roles.carries.sum())
    if not types or (system.structure and types > MAX_DENSE_TYPES):
        return {}
    points = points[: likelihood.state_draws]
    runs = (
        1
        if likelihood.has_one_state
        else max(1, min(_STATES, int(_WORK / _FEWEST_TIMES / types**3)) // len(points))
    )
    wanted = np.clip(_WORK / (len(points) * runs * types**3), _FEWEST_TIMES, _MOST_TIMES)
    stride = int(np.ceil(len(rows.times) / wanted))
    chosen = np.arange(rows.present % stride, len(rows.times), stride)
    seeds, done = np.random.default_rng([seed, 7]).integers(2**63, size=len(points)).tolist(), list[int]()

    def at_draw(k: int, run_progress: Progress) -> list[np.ndarray]:
        drawn = likelihood.draw_states(points[k], runs, seeds[k], run_progress)
        done.append(k)
        shape = drawn.system.initial_by_stratum.shape if drawn.system.structure else (-1,)
        states = drawn.states[:, chosen].reshape(runs * len(chosen), *shape)
        factors = drawn.drift_factors[:, chosen].reshape(len(states), len(system.drift))
        numbers = reproduction_numbers(
            drawn.system, np.tile(drawn.system.times[chosen], runs), states, factors
        )
        return [numbers.reshape(runs, -1)]

    nothing: list[np.ndarray] = []
    results = likelihood.problem.map(at_draw, len(points), nothing, lambda: progress(len(done) / len(points)))
    found = [numbers for result in results for numbers in result]
    if 2 * len(found) <= len(points) or not np.isfinite(numbers := np.vstack(found)).all():
        return {}
    return {
        "Rt": (("statistic", "Rt_time"), statistics(numbers)),
        "Rt_time": (("Rt_time",), rows.times[chosen]),
        "Rt_ahead": (("Rt_time",), chosen > rows.present),
    }
