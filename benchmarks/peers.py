"""Times the peers on one case, in their own environment, and prints JSON.

Each peer's model is built, and compiled, before the clock starts.
"""

import json
import os
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import gillespy2
import libsbml
import numpy as np
import rebop
import roadrunner
from cases import CASES, Case, best

Ensemble = Callable[[int], list[float]]
"""Makes so many runs, and gives the last S of each."""

RUNS = {"village": 1000, "town": 300, "Rio": 1}


def _rebop_model(case: Case) -> rebop.Gillespie:
    model = rebop.Gillespie()
    model.add_reaction(case.beta / case.population, ["S", "I"], ["I", "I"])
    model.add_reaction(case.gamma, ["I"], ["R"])
    return model


def with_rebop(case: Case) -> Ensemble:
    model, start = _rebop_model(case), {"S": case.S, "I": case.I, "R": case.R}
    return lambda runs: [
        model.run(start, tmax=case.end, nb_steps=case.steps).S.values[-1] for _ in range(runs)
    ]


def with_bare_rebop(case: Case) -> Ensemble:
    """Its Rust core, with no xarray result built."""
    core = _rebop_model(case).gillespie
    core.set_init({"S": case.S, "I": case.I, "R": case.R})
    return lambda runs: [
        core.run(case.end, case.steps, params={}, seed=k, sparse=None, var_names=None)[1]["S"][-1]
        for k in range(runs)
    ]


def sbml(case: Case) -> str:
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    cell = model.createCompartment()
    cell.setId("cell")
    cell.setSize(1)
    for name in "SIR":
        species = model.createSpecies()
        species.setId(name)
        species.setCompartment("cell")
        species.setInitialAmount(getattr(case, name))
        species.setHasOnlySubstanceUnits(True)
    contact = model.createParameter()
    contact.setId("contact")
    contact.setValue(case.beta / case.population)
    for source, target, rate in (
        ("S", "I", "contact * S * I"),
        ("I", "R", f"{case.gamma} * I"),
    ):
        reaction = model.createReaction()
        reaction.setId(source + target)
        reaction.setReversible(False)
        reaction.createReactant().setSpecies(source)
        reaction.createProduct().setSpecies(target)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(rate))
    return libsbml.writeSBMLToString(document)


def with_roadrunner(case: Case) -> Ensemble:
    runner = roadrunner.RoadRunner(sbml(case))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.max_output_rows = 10**9

    def run() -> float:
        runner.reset()
        return runner.simulate(0, case.end, case.steps + 1)[-1, 1]

    return lambda runs: [run() for _ in range(runs)]


def with_gillespy2(case: Case) -> Ensemble:
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for scons
    model = gillespy2.Model()
    model.add_species([gillespy2.Species(name, initial_value=getattr(case, name)) for name in "SIR"])
    model.add_parameter(gillespy2.Parameter("b", case.beta / case.population))
    model.add_parameter(gillespy2.Parameter("g", case.gamma))
    model.add_reaction(gillespy2.Reaction("infection", {"S": 1, "I": 1}, {"I": 2}, rate="b"))
    model.add_reaction(gillespy2.Reaction("recovery", {"I": 1}, {"R": 1}, rate="g"))
    model.timespan(np.linspace(0, case.end, case.steps + 1))
    solver = gillespy2.SSACSolver(model=model)
    return lambda runs: [each["S"][-1] for each in solver.run(number_of_trajectories=runs)]


PEERS = {
    f"rebop {version('rebop')}": with_rebop,
    "rebop, no result built": with_bare_rebop,
    f"libRoadRunner {version('libroadrunner')}": with_roadrunner,
    f"GillesPy2 {version('gillespy2')}": with_gillespy2,
}


def measure(name: str, ensemble: Ensemble) -> dict[str, float]:
    runs, last = RUNS[name], []
    seconds = best(lambda: last.extend(ensemble(runs)))
    return {"seconds": seconds / runs, "mean_S": float(np.mean(last))}


if __name__ == "__main__":
    case, only = sys.argv[1:]
    chosen = {peer: build for peer, build in PEERS.items() if peer.startswith(only)}
    print(json.dumps({peer: measure(case, build(CASES[case])) for peer, build in chosen.items()}))
