"""Short ways to write scenarios, and to run one stochastic algorithm by itself."""

from types import SimpleNamespace

import numpy as np

import surto
from surto.engines.registry import choose_engine
from surto.engines.stochastic.engine import EngineOptions
from surto.engines.stochastic.simulator import Simulator

SEASONAL = "b * (1 + 0.8 * cos(2 * pi * t / 5))"


def builtin(model, initial, end, step=1, start=0, **parameters):
    """Return a scenario of a model, which is usually the name of a built-in one."""
    time = {"start": start, "end": end, "step": step}
    return surto.Scenario(model=model, parameters=parameters, initial=initial, time=time)


def own(transitions, initial, end, step=1, start=0, infected=(), **parameters):
    """Return a scenario of these transitions. Those in a list are named t0, t1 and so on."""
    named = (
        transitions
        if isinstance(transitions, dict)
        else {f"t{j}": text for j, text in enumerate(transitions)}
    )
    model = {"compartments": list(initial), "infected": list(infected), "transitions": named}
    return builtin(model, initial, end, step, start, **parameters)


def acting(scenario, *interventions):
    """Return the scenario with these interventions."""
    return scenario.replace({"interventions": list(interventions)})


def move(source, target, **keys):
    """Return an intervention that moves people. `keys` are those of the move and those of its timing."""
    amount = {name: keys.pop(name) for name in ("fraction", "count") if name in keys}
    sides = {side: name for side, name in (("from", source), ("to", target)) if name}
    return keys | {"move": sides | amount}


def simulator_for(system, algorithm, seed, **step_control):
    """Return the simulator of "direct" or "tau", or of "ssa" forced to start in "lanes" or in "leaps"."""
    is_forced = algorithm in ("lanes", "leaps")
    registration = choose_engine("ssa" if is_forced else algorithm, system)
    engine = registration.build(system, EngineOptions(seed, **step_control))
    if is_forced and system.structure:
        engine.uses_lanes, engine.leaps_from = True, np.inf if algorithm == "lanes" else 0
    elif is_forced:
        engine.starts_in_lanes = algorithm == "lanes"
    return Simulator(system, engine)


def run_algorithm(scenario, algorithm, runs, seed, first=0, **step_control):
    """Return the outcomes, with events[run, time, transition] and paths[compartment, run, time]."""
    simulator = simulator_for(scenario._resolved.system, algorithm, seed, **step_control)
    events, paths = simulator.arrays(runs)
    outcomes = simulator.run(first, events, paths, 0, lambda done: None)
    return SimpleNamespace(**vars(outcomes), events=events, paths=paths)
