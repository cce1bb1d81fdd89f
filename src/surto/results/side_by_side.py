"""The ODE solution, stochastic runs and exact distributions, which share one table and one set of figures."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import ClassVar, Literal

import xarray as xr

from surto.datasets import strata
from surto.locale import N_
from surto.results.result import Drawings, Result
from surto.tables import individuals
from surto.tables.columns import Column
from surto.tables.side_by_side import side_by_side
from surto.tables.text_table import TextTable


class OutbreakResult(Result):
    """A result of `solve`, `simulate` or `exact`: one of three answers to the same question."""

    _role: ClassVar[Literal["ode", "runs", "exact"]]
    _captions: ClassVar = {
        "curves": N_(
            "The outbreak, until it settles or time ends. "
            "At each time, a 95% band holds 95% of the outbreaks."
        ),
        "Rt": N_("The reproduction number over time. Infection spreads while it is above 1."),
        "final_size": N_(
            "The whole distribution of the final size, from the smallest outbreaks to the largest."
        ),
        "outcomes": N_("How outbreaks turn out. Each column describes only the outbreaks named above it."),
        "quasi_stationary": N_(
            "The distribution of each compartment, given that infection has long persisted."
        ),
        "patches": N_("Each patch's outbreak, coloured by its position."),
        "heat_map": N_("Where and when people are infected, as a share of each patch's people at the start."),
        "groups": N_("Each group's outbreak, coloured by its position."),
        "attack_rates": N_("Who is infected by the end."),
        "contacts": N_("Who meets whom in a unit of time, with no intervention."),
        "snapshots": N_(
            "Where people are in the first run: all of them, or an even sample of a few thousand."
        ),
        "nodes": N_("The share of runs in which each node is ever infected, against how many can infect it."),
    }

    @abstractmethod
    def _column(self) -> Column:
        """Return this result's column of the shared table."""

    def _breakdowns(self) -> list[TextTable]:
        """Return the tables by population, patch and group, which follow the shared table."""
        return []

    def _text_tables(self) -> list[TextTable]:
        return shared_tables([self])

    def _drawings(self) -> Drawings:
        return shared_drawings([self], alone=True)


def shared_tables(results: Sequence[OutbreakResult]) -> list[TextTable]:
    """Return the table with a column for each result, then the first one's by population, patch and group.

    For a space or a network, the table gains notes on the contacts, and on how the runs differ from any ODE
    solution.
    """
    by_role = {result._role: result for result in results}
    table = side_by_side(
        [each.data for each in results], [each._column() for each in results], "exact" in by_role
    )
    table.notes.extend(individuals.contacts(results[0].data.attrs))
    if "individuals" in results[0].data.attrs and {"ode", "runs"} <= by_role.keys():
        table.notes.extend(individuals.gap_notes(*(by_role[x]._summary(brief=True) for x in ("ode", "runs"))))
    return [table, *results[0]._breakdowns()]


def shared_drawings(results: Sequence[OutbreakResult], alone: bool = False) -> Drawings:
    """Return the figures of these results, after any solving or simulating that the figures need.

    The ODE solution gets more times where the output times would miss its peak. A result that is plotted
    `alone`, and a handful of runs in any case, is drawn beside an ODE solution that is computed here.

    With `alone`, the figures of patches and groups also show the runs rather than the ODE solution. Runs in a
    space that recorded no positions have their first run simulated again when the snapshots are drawn.
    """
    from surto.execution import figure_data  # These imports are slow, and only figures need them.
    from surto.plotting import figures, single_runs
    from surto.plotting import individuals as individual_figures

    by_role = {result._role: result.data for result in results}
    ode, runs, exact = by_role.get("ode"), by_role.get("runs"), by_role.get("exact")
    if ode is None and alone:
        ode = figure_data.ode_beside(results[0].data)
    ode = None if ode is None else figure_data.refined(ode)
    drawings = figures.outbreak_drawings(ode, runs, exact, prefer_runs=alone)
    if runs is None:
        return drawings
    totals = strata.totals(runs)
    if (
        ode is None
        and single_runs.has_few_runs(runs)
        and (solved := figure_data.ode_beside(runs)) is not None
    ):
        beside = strata.totals(figure_data.refined(solved))
        drawings["curves"] = partial(single_runs.draw_runs, ode=beside, runs=totals)
    if individual_figures.individuals_kind(runs) == "space":
        drawings["snapshots"] = lambda figure: individual_figures.draw_snapshots(
            figure,
            totals,
            totals if "position" in totals else first_run_frames(totals, individual_figures.SNAPSHOT_PANELS),
        )
    return drawings


def first_run_frames(runs: xr.Dataset, count: int) -> xr.Dataset:
    """Simulate the first run in a space again, and return where people are at `count` times of it."""
    from surto.execution.ensemble import space_snapshots
    from surto.plotting.individuals import MAX_PEOPLE, frame_times
    from surto.scenario.resolved import from_json

    scenario, seed = from_json(runs.attrs["scenario"]), int(runs.attrs["seed"])
    return xr.Dataset(space_snapshots(scenario, seed, frame_times(runs, count), MAX_PEOPLE))
