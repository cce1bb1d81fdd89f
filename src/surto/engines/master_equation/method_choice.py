"""Chooses how each answer is found, and shares the listed states between the answers."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from surto import limits
from surto.compiler.program import lower
from surto.engines.master_equation import lattice
from surto.engines.master_equation.budget import Budget, TooExpensive, count
from surto.engines.master_equation.chain import absorption
from surto.engines.master_equation.chain.absorption import Outbreak
from surto.engines.master_equation.chain.linear_solver import check_fill
from surto.engines.master_equation.chain.state_graph import StateGraph, check_size, explore, seconds_to_list
from surto.engines.master_equation.chain_structure import ChainStructure, rank
from surto.engines.master_equation.final_outcomes import FinalOutcomes
from surto.engines.master_equation.sir import sweep
from surto.engines.master_equation.sir.recognition import as_sir
from surto.model.system import System

_LISTED_AT_ONCE = 2e5  # states; up to here, listing them costs less than compiling another kernel


class Routes:
    def __init__(self, system: System, threshold: float) -> None:
        if system.individuals:
            table = system.individuals.table
            raise TooExpensive(
                f"the scenario has a [{table}], and exact needs a population that mixes evenly"
            )
        if system.structure:
            tables = " and ".join(
                f"[{dim}{'es' if dim == 'patch' else 's'}]" for dim in system.structure.dims
            )
            raise TooExpensive(f"the scenario has {tables}, and exact needs a population that mixes evenly")
        if system.schedule:
            raise TooExpensive(
                "the scenario has [[interventions]], and exact needs a chain that never changes"
            )
        self.whole, system = system, system.staged
        if lower(system)[0].timed:
            raise TooExpensive("a rate depends on t, and exact needs rates that do not")
        self.structure, self.threshold = ChainStructure(system), threshold
        for value in (abs(each) for rate in self.structure.rates for each in (rate or {}).values()):
            if not 1e-100 <= value <= 1e100:  # the square of a time must fit in a float
                raise TooExpensive(
                    f"a rate has a factor of {value:.3g}, and exact takes from 1e-100 to 1e100"
                )
        self._graphs: dict[float | None, StateGraph | TooExpensive] = {}
        self._endings: dict[str, FinalOutcomes] = {}
        self._outbreak: Outbreak | None = None
        self._sir = as_sir(self.structure)

    def states(self, graph: StateGraph) -> np.ndarray:
        """[state, compartment], with any stages summed."""
        return self.whole.stages.states(graph.states) if self.whole.dwell_times else graph.states

    def ending(self, work: Budget, timed: bool) -> FinalOutcomes:
        """With the moments of the duration if `timed`, and else with the law of the size."""
        if self._sir and (self._sir.same_duration or not timed):
            if "sir" not in self._endings:
                self._endings["sir"] = sweep.ending(self._sir.walk, self._sir.settled, self.threshold, work)
            return self._endings["sir"]
        if "any" not in self._endings:
            self._endings["any"] = self._general_ending(work, with_law=not timed)
        return self._endings["any"]

    def _general_ending(self, work: Budget, with_law: bool) -> FinalOutcomes:
        structure = self.structure
        box = lattice.lattice_of(structure) if structure.states > _LISTED_AT_ONCE else None
        if box and (structure.states > limits.EXACT_STATES or box.seconds < seconds_to_list(structure)):
            return lattice.ending(box, self.threshold, work)
        self.check_solvable(work)
        return absorption.ending(self.outbreak(work), work, with_law)

    def check_solvable(self, work: Budget) -> None:
        check_size(self.structure, work)
        check_fill(self.structure, work)

    def check_sweeps(self, work: Budget, sweeps: float, by_kind: bool = True) -> None:
        """Before listing any state, refuse what takes too many passes over them."""
        check_size(self.structure, work)
        if not self.structure.grows:
            states = self.structure.states + ((by_kind and self._early_states) or 0)
            work.check(f"about {count(sweeps)} sweeps of {count(states)} states", 1e-9 * states * sweeps)

    @cached_property
    def _early_states(self) -> float | None:
        """Those that telling major from minor adds; None if they are too many."""
        structure = self.structure
        if structure.state_tells_cases or structure.grows:
            return 0
        axes = rank(np.column_stack([structure.change, structure.cases]))
        early = math.prod(1 + self.threshold / k for k in range(1, axes + 1))
        early = min(early, structure.states * self.threshold)
        return early if early < limits.EXACT_STATES / 3 else None

    def graph(self, work: Budget) -> StateGraph:
        return self._explored(work, self.threshold if self.structure.state_tells_cases else None)

    def outbreak(self, work: Budget) -> Outbreak:
        """Its threshold is NaN where the states that tell major from minor would be too many."""
        if self._outbreak is None:
            self._outbreak = self._listed_outbreak(work)
        return self._outbreak

    def _listed_outbreak(self, work: Budget) -> Outbreak:
        if self.structure.state_tells_cases:
            return Outbreak(self.graph(work), self.threshold)
        if self._early_states is not None:
            with suppress(TooExpensive):
                return Outbreak(self._explored(work, self.threshold), self.threshold)
        return Outbreak(self.graph(work), math.nan)

    def _explored(self, work: Budget, threshold: float | None) -> StateGraph:
        if threshold not in self._graphs:
            check_size(self.structure, work)
            try:
                self._graphs[threshold] = explore(self.structure, work, threshold)
            except TooExpensive as refusal:
                self._graphs[threshold] = refusal
        found = self._graphs[threshold]
        if isinstance(found, TooExpensive):
            raise found
        return found
