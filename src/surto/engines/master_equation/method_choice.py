"""Chooses the method for each exact output, and keeps the listed states so that the outputs share them."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from surto import limits
from surto.compiler.program import lower
from surto.engines.master_equation import lattice
from surto.engines.master_equation.budget import Budget, TooExpensive, amount
from surto.engines.master_equation.chain import absorption
from surto.engines.master_equation.chain.absorption import OutbreakGraph
from surto.engines.master_equation.chain.linear_solver import check_fill_in
from surto.engines.master_equation.chain.state_graph import (
    StateGraph,
    check_size,
    list_states,
    seconds_to_list,
)
from surto.engines.master_equation.chain_structure import ChainStructure, rank
from surto.engines.master_equation.final_outcomes import FinalOutcomes
from surto.engines.master_equation.sir import sweep
from surto.engines.master_equation.sir.recognition import as_sir
from surto.locale import N_
from surto.model.stages import staged_system, stages_of
from surto.model.system import System

_FEW_STATES = 2e5
"""Listing up to this many states costs less than compiling the lattice's kernel."""


class MasterEquation:
    """The master equation of one system, with the cheapest method for each question about it.

    The chain is that of the staged system, in which a gamma-distributed dwell time is a series of
    compartments. An outbreak of more than `threshold` cases is major.

    Raises:
        TooExpensive: If the population does not mix evenly, the chain changes with time, or a rate is so
            extreme that the square of a time might not fit in a float.
    """

    def __init__(self, system: System, threshold: float) -> None:
        if system.individuals:
            table = system.individuals.table
            raise TooExpensive(
                N_(
                    "the scenario has a [{table}], and exact needs a population that mixes evenly",
                    table=table,
                )
            )
        if system.structure:
            names = [f"[{dim}{'es' if dim == 'patch' else 's'}]" for dim in system.structure.dims]
            tables = N_("{first} and {second}", first=names[0], second=names[1]) if names[1:] else names[0]
            raise TooExpensive(
                N_("the scenario has {tables}, and exact needs a population that mixes evenly", tables=tables)
            )
        if system.schedule:
            cause = N_("the scenario has [[interventions]], and exact needs a chain that never changes")
            raise TooExpensive(cause)
        if system.drift:
            raise TooExpensive(N_("the scenario has a [drift], and exact needs a chain that never changes"))
        self.unstaged, system = system, staged_system(system)
        if lower(system)[0].timed:
            raise TooExpensive(N_("a rate depends on t, and exact needs rates that do not"))
        self.structure, self.threshold = ChainStructure(system), threshold
        for value in (abs(factor) for rate in self.structure.rates for factor in (rate or {}).values()):
            if not 1e-100 <= value <= 1e100:
                cause = N_("a rate has a factor of {x:.3g}, and exact takes from 1e-100 to 1e100", x=value)
                raise TooExpensive(cause)
        self._graphs: dict[float | None, StateGraph | TooExpensive] = {}
        self._outcomes: dict[str, FinalOutcomes] = {}
        self._outbreak: OutbreakGraph | None = None
        self._sir = as_sir(self.structure)

    def unstaged_states(self, graph: StateGraph) -> np.ndarray:
        """Return the counts [state, compartment] of the user's own compartments, summed over any stages."""
        return stages_of(self.unstaged).states(graph.states) if self.unstaged.dwell_times else graph.states

    def final_outcomes(self, budget: Budget, timed: bool) -> FinalOutcomes:
        """Return the outcomes by the cheapest method that applies, which is run only once.

        If `timed`, rely only on the moments: the distribution of the size may be missing. Otherwise rely only
        on the size: the time moments may be those of another model with the same final size.

        The first call of a method fixes its result, so a caller that wants both must ask for the size first.
        """
        if self._sir and (self._sir.same_duration or not timed):
            if "sir" not in self._outcomes:
                walk, past_cases, _ = self._sir
                self._outcomes["sir"] = sweep.final_outcomes(walk, past_cases, self.threshold, budget)
            return self._outcomes["sir"]
        if "general" not in self._outcomes:
            self._outcomes["general"] = self._general_outcomes(budget, with_distribution=not timed)
        return self._outcomes["general"]

    def _general_outcomes(self, budget: Budget, with_distribution: bool) -> FinalOutcomes:
        """Sweep a lattice if the chain has one and that is cheaper, or else solve the listed chain.

        A lattice is a box of states that is swept once without listing them, which needs a chain in which no
        state recurs. Without `with_distribution`, the listed chain may leave out the distribution of the
        final size.
        """
        structure = self.structure
        box = lattice.as_lattice(structure) if structure.max_states > _FEW_STATES else None
        if box and (structure.max_states > limits.EXACT_STATES or box.seconds < seconds_to_list(structure)):
            return lattice.final_outcomes(box, self.threshold, budget)
        self.check_solvable(budget)
        return absorption.final_outcomes(self.outbreak_graph(budget), budget, with_distribution)

    def check_solvable(self, budget: Budget) -> None:
        """Before any state is listed, refuse a chain that is too large to list or to factorise."""
        check_size(self.structure, budget)
        check_fill_in(self.structure, budget)

    def check_sweeps(self, budget: Budget, sweeps: float, by_kind: bool = True) -> None:
        """Before any state is listed, refuse work that takes too many passes over the states.

        With `by_kind`, the states include those that tell major from minor outbreaks.

        Each of the `sweeps` passes is taken to cost a nanosecond for each state. The passes are not checked
        if the population can grow, since the number of states is then unknown.
        """
        check_size(self.structure, budget)
        if not self.structure.grows:
            states = self.structure.max_states + ((by_kind and self._extra_states) or 0)
            task = N_("about {sweeps} sweeps of {count} states", sweeps=amount(sweeps), count=amount(states))
            budget.check(task, 1e-9 * states * sweeps)

    @cached_property
    def _extra_states(self) -> float | None:
        """About how many states are added by counting cases up to the threshold, or None if too many are.

        The estimate is C(threshold + axes, axes), the number of ways in which that many independent counts
        can sum to at most the threshold. It is no more than a copy of the chain for each case counted. Too
        many is a third of the limit on states. The result is 0 if the state determines the cases, or if the
        population grows and no estimate is possible.
        """
        structure = self.structure
        if structure.state_determines_cases or structure.grows:
            return 0
        axes = rank(np.column_stack([structure.change, structure.cases]))
        extra = math.prod(1 + self.threshold / k for k in range(1, axes + 1))
        extra = min(extra, structure.max_states * self.threshold)
        return extra if extra < limits.EXACT_STATES / 3 else None

    def graph(self, budget: Budget) -> StateGraph:
        """Return the chain's states and transitions. Cases are counted only if that adds no states."""
        return self._listed(budget, self.threshold if self.structure.state_determines_cases else None)

    def solvable_graph(self, budget: Budget) -> StateGraph:
        """Return `graph`, after `check_solvable`."""
        self.check_solvable(budget)
        return self.graph(budget)

    def outbreak_graph(self, budget: Budget) -> OutbreakGraph:
        """Return a graph whose states tell major from minor outbreaks.

        If that would take too many states, return the plain graph with a threshold of NaN.
        """
        if self._outbreak is None and self.structure.state_determines_cases:
            self._outbreak = OutbreakGraph(self.graph(budget), self.threshold)
        if self._outbreak is None and self._extra_states is not None:
            with suppress(TooExpensive):
                self._outbreak = OutbreakGraph(self._listed(budget, self.threshold), self.threshold)
        self._outbreak = self._outbreak or OutbreakGraph(self.graph(budget), math.nan)
        return self._outbreak

    def _listed(self, budget: Budget, threshold: float | None) -> StateGraph:
        """Call `list_states` once for each threshold. A search that was refused is not repeated either.

        The states count the cases so far until those pass `threshold`. With None they do not count them.
        """
        if threshold not in self._graphs:
            check_size(self.structure, budget)
            try:
                self._graphs[threshold] = list_states(self.structure, budget, threshold)
            except TooExpensive as refusal:
                self._graphs[threshold] = refusal
        if isinstance(graph := self._graphs[threshold], TooExpensive):
            raise graph
        return graph
