"""A scenario's Markov chain, to look at and to compute with."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from surto.engines.master_equation.budget import Budget
from surto.engines.master_equation.chain import absorption, forward, state_graph
from surto.engines.master_equation.method_choice import Routes
from surto.errors import SurtoError, suggest
from surto.execution.arguments import check_memory, choice, counted, positive, refuse_tables, whole
from surto.scenario.scenario import ScenarioLike, as_scenario

State = Mapping[str, int]

_MATRICES = ("generator", "jump_matrix")
_DENSE_STATES = 500  # up to here, a long time is reached by squaring


class Chain:
    """The states that a scenario can reach, the initial one first. A matrix has a row for each origin.

    >>> chain = Chain(Scenario(model="sir", parameters={"beta": 2, "gamma": 1},
    ...                        initial={"S": 2, "I": 1}, time={"end": 10}))
    >>> chain.to_pandas("jump_matrix")
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        scenario = as_scenario(scenario)
        self._compartments = scenario.model.compartments
        refuse_tables(scenario, "a Chain", "stays")
        with scenario.locating():
            self._routes = Routes(counted(scenario), scenario.outbreak_threshold)
            self._graph = self._routes.graph(Budget())

    @property
    def states(self) -> pd.DataFrame:
        """Each state's communicating `class`, and its `kind`: absorbing, recurrent or transient."""
        labels = state_graph.components(self._graph.targets)
        alone = np.bincount(labels)[labels] == 1
        kinds = state_graph.closed(self._graph.targets, labels) * (1 + alone)
        named = pd.Categorical.from_codes(kinds, ["transient", "recurrent", "absorbing"])
        return pd.DataFrame({"class": pd.factorize(labels)[0], "kind": named}, self._index)

    @property
    def generator(self) -> sparse.csr_array:
        """The rates between states; each row sums to 0."""
        moves = self._moves()
        return sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=1)))

    @property
    def jump_matrix(self) -> sparse.csr_array:
        """The chances of the next state. An absorbing state leads to itself."""
        moves = self._moves()
        totals = moves.sum(axis=1)
        scaled = sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ moves
        return sparse.csr_array(scaled + sparse.diags_array(1.0 * (totals == 0)))

    def to_pandas(self, matrix: str = "generator") -> pd.DataFrame:
        """The "generator" or the "jump_matrix" in full, with the states as its labels."""
        choice("matrix", matrix, _MATRICES)
        check_memory(16 * len(self._graph) ** 2, f"a table of {self._graph.size}", f"`.{matrix}` is sparse.")
        return pd.DataFrame(getattr(self, matrix).toarray(), self._index, self._index)

    def law(self, time: float, start: State | None = None) -> pd.Series:
        """The chance of each state, this long after `start`; by default, after the initial state."""
        span = 0.0 if time == 0 else positive("time", time)
        origin = 0 if start is None else self._find(start)
        if origin is None:
            raise SurtoError(f"the state {dict(start or {})} cannot be reached from the initial one")
        ticks = span * float(self._graph.rates.sum(axis=1).max())
        if len(self._graph) <= _DENSE_STATES and 1e5 < ticks < math.inf:
            halvings = math.ceil(math.log2(ticks))
            matrix = np.maximum(linalg.expm(math.ldexp(span, -halvings) * self.generator.toarray()), 0)
            for _ in range(halvings):
                matrix = matrix @ matrix
                matrix /= matrix.sum(axis=1, keepdims=True)
            chances = matrix[origin]
        else:
            ((chances, _),) = forward.laws_over_time(self._graph, origin, np.array([span]), Budget())
        return pd.Series(chances, self._index, name="probability")

    def probability(self, start: State, end: State, time: float) -> float:
        """Of being in `end`, this long after being in `start`. Compartments that are not named hold 0."""
        target, chances = self._find(end), self.law(time, start)
        return 0.0 if target is None else float(chances.iloc[target])

    def quasi_stationary(self) -> pd.Series:
        """The chance of each state, given that infection has long persisted."""
        self._routes.check_solvable(Budget())
        return pd.Series(
            absorption.quasi_stationary(self._graph, Budget())[0], self._index, name="probability"
        )

    def __repr__(self) -> str:
        return f"<Chain of {self._graph.size} over {', '.join(self._compartments)}>"

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(self._graph.states.T.astype(np.int64), names=self._compartments)

    def _moves(self) -> Any:
        targets, size = self._graph.targets, len(self._graph)
        rows, columns = np.nonzero((targets >= 0) & (targets != np.arange(size)[:, None]))
        return sparse.csr_array(
            (self._graph.rates[rows, columns], (rows, targets[rows, columns])), (size, size)
        )

    def _find(self, state: object) -> int | None:
        if not isinstance(state, Mapping):
            raise SurtoError(f'a state is a mapping such as {{"S": 2, "I": 1}}, not {state!r}')
        for name in state:
            if name not in self._compartments:
                raise SurtoError(f"unknown compartment '{name}'", hint=suggest(name, self._compartments))
        counts = [whole(name, state.get(name, 0), 0, 2**53) for name in self._compartments]
        found = np.flatnonzero((self._graph.states == counts).all(axis=1))
        return int(found[0]) if len(found) else None
