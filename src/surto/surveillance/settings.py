"""Checks the options that `forecast` and `backtest` share."""

from surto import limits
from surto.execution.arguments import whole_number
from surto.scenario.scenario import ScenarioLike, as_scenario
from surto.surveillance.ensemble import Settings
from surto.surveillance.generation_time import GenerationTime
from surto.surveillance.populations import read_populations
from surto.surveillance.source import Snapshot


def checked_settings(
    snapshot: Snapshot,
    horizon: object,
    generation: GenerationTime,
    population: object,
    scenario: ScenarioLike | None,
) -> Settings:
    """Return the settings of a forecast of the snapshot's places."""
    own = None if scenario is None else as_scenario(scenario).without("sweep").to_json()
    populations = read_populations(population, snapshot.panel.places)
    return Settings(whole_number("horizon", horizon, 1, limits.HORIZON), generation.mean, own, populations)
