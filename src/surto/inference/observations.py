"""What the data of a fit measure in the model, and the table of their counts."""

import re
from dataclasses import dataclass

import numpy as np

from surto.errors import Key, SurtoError, suggest
from surto.locale import N_
from surto.model.parser import normalise_name
from surto.scenario.resolved import ResolvedScenario
from surto.scenario.scenario import Table


@dataclass(frozen=True)
class Observable:
    """An entry of `fit.observes`: a sum of compartments at an instant, or a sum of events over a period."""

    name: str
    column: str | int | None
    """The column of the data, or None if the reader is to find it."""
    counts_events: bool
    weights: np.ndarray
    """1 for each term of the sum and 0 elsewhere, flattened from [stratum, compartment or kind of event]."""


@dataclass(frozen=True)
class Observations:
    """A table with a row for each count of each observable. The arrays after `times` are its columns."""

    observables: list[Observable]
    times: np.ndarray
    """The times at which the model is needed, in order. The first is the start."""
    observable: np.ndarray
    """The index in `observables` of what the row counts."""
    label: np.ndarray
    """The time under which the data list the count."""
    first: np.ndarray
    last: np.ndarray
    """`first` and `last` are the ends of the row's period, as indices in `times`. A level has them equal."""
    count: np.ndarray
    """The reported count, which is NaN in a gap and in the future."""
    used: np.ndarray
    """Whether the count is fitted."""
    completeness: np.ndarray
    """The share of the count that has been reported so far. It is below 1 only with the dates of reports."""

    def __len__(self) -> int:
        return len(self.count)

    def only_used(self) -> "Observations":
        """Return the rows that are fitted, with only the start and the times that those rows need."""
        used = self.used
        needed, ends = np.unique(np.r_[0, self.first[used], self.last[used]], return_inverse=True)
        first, last = np.split(ends[1:], 2)
        columns = (self.observable[used], self.label[used], first, last, self.count[used], used[used])
        return Observations(self.observables, self.times[needed], *columns, self.completeness[used])

    @property
    def present(self) -> int:
        """The index in `times` at which the fitted data end, and the forecast begins."""
        return int(self.last[self.used].max())

    def true_counts(self, paths: np.ndarray, events: np.ndarray) -> np.ndarray:
        """Return the counts [run, row] of paths[compartment, run, time] and events[run, time, kind].

        A row is one count of one observable. The time axes are those of `times`, and `events` holds the
        events since the time before. A row of events gets their sum over its period, and a row of
        compartments gets their level at its time.
        """
        counts = np.empty((len(events), len(self)))
        for k, observable in enumerate(self.observables):
            rows = self.observable == k
            if observable.counts_events:
                totals = np.cumsum(events @ observable.weights, axis=1)
                counts[:, rows] = totals[:, self.last[rows]] - totals[:, self.first[rows]]
            else:
                counts[:, rows] = paths[:, :, self.last[rows]].transpose(1, 2, 0) @ observable.weights
        return counts


def read_observables(scenario: ResolvedScenario, table: Table) -> list[Observable]:
    """Return the observables that `observes` names in the [fit] table.

    `observes` maps each name to its column of the data. It may be a name alone, whose column the reader
    finds.
    """
    if "observes" not in table:
        hint = N_(
            "Name a compartment, or a transition for its new events, and its column: "
            'observes = {{ {name} = "cases" }}',
            name=(scenario.model.infections or scenario.system.event_names)[0],
        )
        raise SurtoError(N_("[fit] does not say what the data observe"), key=("fit",), hint=hint)
    columns = {table["observes"]: ""} if isinstance(table["observes"], str) else table["observes"]
    return [_observable(scenario, name, column) for name, column in columns.items()]


def _observable(scenario: ResolvedScenario, name: str, column: str | int) -> Observable:
    """Parse a name such as "I + Q[children]". The first term decides if it sums compartments or events.

    The name is split at each + that is outside square brackets, since a stratum's label may be like "65+".
    `column` is the data's column, or "" if the reader is to find it. It is an error if a term is unknown, or
    if compartments and events are mixed.
    """
    compartments, events = scenario.model.compartments, scenario.system.event_names
    key, texts = ("fit", "observes", name), re.split(r"\+(?![^[]*\])", name)
    terms = [term for text in texts for term in _terms(scenario, text.strip(), key)]
    counts_events, all_names = terms[0][0] not in compartments, [*compartments, *events]
    allowed = [normalise_name(event) for event in events] if counts_events else compartments
    weights = np.zeros((scenario.system.stratum_count, len(allowed)))
    for term, strata in terms:
        if term not in allowed:
            if term in all_names:
                cause = N_("fit.observes adds compartments to transitions in '{name}'", name=name)
                raise SurtoError(cause, key=key)
            hint = suggest(term, all_names, N_("compartments and transitions"))
            if column in all_names:
                hint = N_('The model\'s name comes first: {name} = "{column}"', name=column, column=term)
            cause = N_("fit.observes has '{name}', which is no compartment or transition", name=term)
            raise SurtoError(cause, key=key, hint=hint)
        weights[strata, allowed.index(term)] = 1
    return Observable(name, None if column == "" else column, counts_events, weights.ravel())


def _terms(scenario: ResolvedScenario, text: str, key: Key) -> list[tuple[str, np.ndarray]]:
    """Parse I, I[children] or I[north, children] into a name and the indices of the strata that it covers.

    "prevalence" gives such a pair for each infected compartment.
    """
    name, bracket, labels = text.removesuffix("]").partition("[")
    strata = np.arange(scenario.system.stratum_count)
    if bracket:
        if not scenario.stratum_values:
            cause = N_("fit.observes has '{name}', and there are no groups or patches", name=text)
            raise SurtoError(cause, key=key)
        strata = scenario.stratum_values.named(labels, key)
    is_prevalence = name.strip() == "prevalence" and scenario.model.infected
    return [
        (term, strata)
        for term in (scenario.model.infected if is_prevalence else [normalise_name(name.strip())])
    ]
