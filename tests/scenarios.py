"""Short ways to write scenarios, and to run one gear."""

from types import SimpleNamespace

import surto
from surto.engines.stochastic.simulator import Simulator

SEASONAL = "b * (1 + 0.8 * cos(2 * pi * t / 5))"


def builtin(model, initial, end, step=1, start=0, **parameters):
    time = {"start": start, "end": end, "step": step}
    return surto.Scenario(model=model, parameters=parameters, initial=initial, time=time)


def own(transitions, initial, end, step=1, start=0, infected=(), **parameters):
    named = (
        transitions
        if isinstance(transitions, dict)
        else {f"t{j}": text for j, text in enumerate(transitions)}
    )
    model = {"compartments": list(initial), "infected": list(infected), "transitions": named}
    return builtin(model, initial, end, step, start, **parameters)


def acting(scenario, *interventions):
    return scenario.replace({"interventions": list(interventions)})


def move(source, target, **keys):
    """The keys of the move itself and of its timing, together."""
    amount = {name: keys.pop(name) for name in ("fraction", "count") if name in keys}
    sides = {side: name for side, name in (("from", source), ("to", target)) if name}
    return keys | {"move": sides | amount}


def in_gear(scenario, algorithm, runs, seed, first=0, **leaping):
    """The outcomes, events[run, time, transition] and paths[compartment, run, time]."""
    simulator = Simulator(scenario._resolved.system, seed, algorithm, **leaping)
    events, paths = simulator.arrays(runs)
    outcomes = simulator.run(first, events, paths, 0, lambda done: None)
    return SimpleNamespace(**vars(outcomes), events=events, paths=paths)
