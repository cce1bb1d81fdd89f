"""The public `Chain`, which gives the states and the matrices of a scenario's Markov chain."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from surto.engines import registry
from surto.engines.master_equation.budget import Budget
from surto.engines.master_equation.chain import absorption, forward, state_graph
from surto.engines.master_equation.method_choice import MasterEquation
from surto.errors import SurtoError, suggest
from surto.execution.arguments import check_memory, choice, positive, whole_number, whole_people_system
from surto.locale import N_
from surto.scenario.scenario import ScenarioLike, as_scenario

State = Mapping[str, int]
"""The number of people in each compartment. A compartment that is not named holds 0."""

_MAX_DENSE_STATES = 500
"""Up to this many states, a long time is reached by squaring a dense matrix of transition probabilities."""


class Chain:
    """The continuous-time Markov chain of a scenario, with every reachable state listed.

    The initial state comes first. Tables are indexed by the count in each compartment. A matrix has a row for
    each state of origin and a column for each destination, in the order of `states`.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of an example.

    Raises:
        SurtoError: If there are too many states, the population does not mix evenly, the chain changes with
            time, or the scenario has `stays`.

    Examples:
        >>> surto.Chain(surto.load("sir").replace({"initial.S": 2, "initial.I": 1}))
        <Chain of 9 states over S, I, R>
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        scenario = as_scenario(scenario)
        self._compartments = scenario.model.compartments
        registry.CHAIN.refuse_tables(scenario)
        with scenario.locating():
            self._equation = MasterEquation(whole_people_system(scenario), scenario.outbreak_threshold)
            self._graph = self._equation.graph(Budget())

    @property
    def states(self) -> pd.DataFrame:
        """The reachable states, with their classification.

        Returns:
            A row for each state. `class` numbers its communicating class, whose states can reach each other.
            `kind` is "transient", "recurrent" or "absorbing".

        Examples:
            >>> chain = surto.Chain(surto.load("sir").replace({"initial.S": 1, "initial.I": 1}))
            >>> chain.states.query("kind == 'absorbing'").index.tolist()
            [(1, 0, 1), (0, 0, 2)]
        """
        classes = state_graph.communicating_classes(self._graph.targets)
        is_alone = np.bincount(classes)[classes] == 1
        # A class that cannot be left is recurrent, or absorbing if it has just one state.
        codes = state_graph.in_closed_class(self._graph.targets, classes) * (1 + is_alone)
        kinds = pd.Categorical.from_codes(codes, ["transient", "recurrent", "absorbing"])
        return pd.DataFrame({"class": pd.factorize(classes)[0], "kind": kinds}, self._index)

    @property
    def generator(self) -> sparse.csr_array:
        """The generator matrix G, with which a row p of probabilities follows dp/dt = p·G.

        Returns:
            A sparse matrix of the rates between states. The diagonal makes each row sum to 0.

        Examples:
            >>> recovery = surto.load("sir").replace({"initial.S": 0, "initial.I": 1, "gamma": 0.2})
            >>> surto.Chain(recovery).generator.toarray().tolist()
            [[-0.2, 0.2], [0.0, 0.0]]
        """
        rates = self._off_diagonal_rates()
        return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))

    @property
    def jump_matrix(self) -> sparse.csr_array:
        """The transition matrix of the embedded jump chain.

        Returns:
            A sparse matrix of the probability that each state comes next. An absorbing state leads to itself.

        Examples:
            >>> recovery = surto.load("sir").replace({"initial.S": 0, "initial.I": 1})
            >>> surto.Chain(recovery).jump_matrix.toarray().tolist()
            [[0.0, 1.0], [0.0, 1.0]]
        """
        rates = self._off_diagonal_rates()
        totals = rates.sum(axis=1)
        scaled = sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ rates
        return sparse.csr_array(scaled + sparse.diags_array(1.0 * (totals == 0)))

    def to_pandas(self, matrix: str = "generator") -> pd.DataFrame:
        """Return one of the matrices as a dense table.

        Args:
            matrix: "generator" or "jump_matrix".

        Returns:
            The matrix, with the states as the labels of its rows and columns.

        Raises:
            SurtoError: If the name is unknown, or the table would not fit in memory.

        Examples:
            >>> chain = surto.Chain(surto.load("sir").replace({"initial.S": 2, "initial.I": 1}))
            >>> chain.to_pandas("jump_matrix").shape
            (9, 9)
        """
        choice("matrix", matrix, ("generator", "jump_matrix"))
        table = N_("a table of {states}", states=self._graph.size_text)
        check_memory(16 * len(self._graph) ** 2, table, N_("`.{matrix}` is sparse.", matrix=matrix))
        return pd.DataFrame(getattr(self, matrix).toarray(), self._index, self._index)

    def law(self, time: float, start: State | None = None) -> pd.Series:
        """Return the probability distribution of the state after some time.

        Args:
            time: The time that passes, which is 0 or more.
            start: The state to start from, such as {"S": 2, "I": 1}. The default is the initial state.

        Returns:
            The probability of each state.

        Raises:
            SurtoError: If the time is invalid or would take too long to reach, or `start` is not one of the
                chain's states.

        Examples:
            >>> recovery = surto.load("sir").replace({"initial.S": 0, "initial.I": 1, "gamma": 0.2})
            >>> surto.Chain(recovery).law(5).round(3).to_dict()
            {(0, 1, 0): 0.368, (0, 0, 1): 0.632}
        """
        interval = 0.0 if time == 0 else positive("time", time)
        origin = 0 if start is None else self._position(start)
        if origin is None:
            state = dict(start or {})
            raise SurtoError(N_("the state {state} cannot be reached from the initial one", state=state))
        # The usual method, uniformisation, takes about this many steps. If they are very many and the chain
        # is small, exp(G·t) is found for a time of at most one step, and is squared up to the whole time.
        steps = interval * float(self._graph.rates.sum(axis=1).max())
        if len(self._graph) <= _MAX_DENSE_STATES and 1e5 < steps < math.inf:
            halvings = math.ceil(math.log2(steps))
            matrix = np.maximum(linalg.expm(math.ldexp(interval, -halvings) * self.generator.toarray()), 0)
            for _ in range(halvings):
                matrix = matrix @ matrix
                matrix /= matrix.sum(axis=1, keepdims=True)  # Squaring would compound rounding errors.
            distribution = matrix[origin]
        else:
            solution = forward.distributions_over_time(self._graph, origin, np.array([interval]), Budget())
            ((distribution, _),) = solution
        return pd.Series(distribution, self._index, name="probability")

    def probability(self, start: State, end: State, time: float) -> float:
        """Return the transition probability from one state to another over some time.

        Args:
            start: The state to start from, such as {"S": 2, "I": 1}. A compartment that is not named holds 0.
            end: The state to be in afterwards.
            time: The time that passes, which is 0 or more.

        Returns:
            The probability, which is 0 if `end` cannot be reached.

        Raises:
            SurtoError: If a state is not a mapping from compartments to whole numbers, or as `law` does.

        Examples:
            >>> recovery = surto.load("sir").replace({"initial.S": 0, "initial.I": 1, "gamma": 0.2})
            >>> round(surto.Chain(recovery).probability({"I": 1}, {"R": 1}, time=5), 3)
            0.632
        """
        target, distribution = self._position(end), self.law(time, start)
        return 0.0 if target is None else float(distribution.iloc[target])

    def quasi_stationary(self) -> pd.Series:
        """Return the quasi-stationary distribution.

        Returns:
            The probability of each state, given that infection has long persisted.

        Raises:
            SurtoError: If infection cannot persist by reinfection, may never die out, or the distribution
                would take too long to compute.

        Examples:
            >>> chain = surto.Chain(surto.Scenario(model="sis", parameters={"beta": 2, "gamma": 1},
            ...                                    initial={"S": 1, "I": 1}, time={"end": 10}))
            >>> chain.quasi_stationary().round(3).to_dict()
            {(1, 1): 0.586, (0, 2): 0.414, (2, 0): 0.0}
        """
        distribution, _ = absorption.quasi_stationary(self._equation.solvable_graph(Budget()), Budget())
        return pd.Series(distribution, self._index, name="probability")

    def __repr__(self) -> str:
        return f"<Chain of {self._graph.size_text} over {', '.join(self._compartments)}>"

    @cached_property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays(self._graph.states.T.astype(np.int64), names=self._compartments)

    def _off_diagonal_rates(self) -> sparse.csr_array:
        """Return the rates [origin, destination] between different states.

        Transitions with the same destination are summed. A negative target marks a transition that cannot
        fire.
        """
        targets, size = self._graph.targets, len(self._graph)
        rows, transitions = np.nonzero((targets >= 0) & (targets != np.arange(size)[:, None]))
        rates, columns = self._graph.rates[rows, transitions], targets[rows, transitions]
        return sparse.csr_array((rates, (rows, columns)), (size, size))

    def _position(self, state: object) -> int | None:
        """Check a state that the user gave, and return its index, or None if it cannot be reached.

        A count may be up to 2^53, below which a float holds every whole number exactly.
        """
        if not isinstance(state, Mapping):
            cause = N_('a state is a mapping such as {{"S": 2, "I": 1}}, not {value}', value=repr(state))
            raise SurtoError(cause)
        for name in (name for name in state if name not in self._compartments):
            hint = suggest(name, self._compartments)
            raise SurtoError(N_("unknown compartment '{name}'", name=str(name)), hint=hint)
        counts = [whole_number(name, state.get(name, 0), 0, 2**53) for name in self._compartments]
        matches = np.flatnonzero((self._graph.states == counts).all(axis=1))
        return int(matches[0]) if len(matches) else None
