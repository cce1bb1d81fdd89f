"""A model that was never seen before, beside libRoadRunner; and a compiled model's solve, beside SciPy."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
import roadrunner
from cases import CASES, SWEPT, best, town_error
from ensembles import scenario
from reporting import duration, heading, ratio
from scipy.integrate import odeint

import surto
from surto.compiler.entry_point import EntryPoint

PEOPLE, END, RUNS = 1000, 200, 1000


def staged_seir(stages: int, variant: int = 0) -> tuple[list[str], list[str], dict[str, float]]:
    """The compartments, the rate out of each, and the parameters. A variant changes the infection."""
    names = ["S", *(f"E{k}" for k in range(stages)), "I", "R"]
    rates = [f"beta * S * {('I', '(I + q * E0)', 'I * (1 - q * R / 1000)')[variant]} / {PEOPLE}"]
    rates += [f"sigma * {name}" for name in names[1:-2]] + ["gamma * I"]
    return names, rates, {"beta": 0.5, "sigma": 0.3 * stages, "gamma": 0.2} | ({"q": 0.1} if variant else {})


def by_surto(stages: int, variant: int = 0, end: float = END, runs: int = RUNS) -> float:
    names, rates, parameters = staged_seir(stages, variant)
    transitions = {
        f"from_{a}": f"{a} -> {b}: {rate}" for a, b, rate in zip(names, names[1:], rates, strict=False)
    }
    model = surto.Model(compartments=names, transitions=transitions, infected=names[1:-1])
    initial = {"S": PEOPLE - 10, "I": 10}
    outbreak = surto.Scenario(
        model=model, parameters=parameters, initial=initial, time={"end": end, "step": end / 200}
    )
    surto.solve(outbreak)
    return float(surto.simulate(outbreak, runs=runs, seed=1).data.S[:, -1].mean())


def sbml(stages: int, variant: int) -> str:
    import libsbml

    names, rates, parameters = staged_seir(stages, variant)
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    cell = model.createCompartment()
    cell.setId("cell"), cell.setSize(1)
    for name in names:
        species = model.createSpecies()
        species.setId(name), species.setCompartment("cell"), species.setHasOnlySubstanceUnits(True)
        species.setInitialAmount({"S": PEOPLE - 10, "I": 10}.get(name, 0))
    for name, value in parameters.items():
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(value)
    for source, target, rate in zip(names, names[1:], rates, strict=False):
        reaction = model.createReaction()
        reaction.setId(f"from_{source}"), reaction.setReversible(False)
        reaction.createReactant().setSpecies(source)
        reaction.createProduct().setSpecies(target)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(rate))
    return libsbml.writeSBMLToString(document)


def by_roadrunner(text: str) -> float:
    runner, last = roadrunner.RoadRunner(text), []
    runner.simulate(0, END, 201)
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    for _ in range(RUNS):
        runner.reset()
        last.append(runner.simulate(0, END, 201)[-1, 1])
    return float(np.mean(last))


def timed(call: partial) -> tuple[float, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _in_a_new_process() -> None:
    by_surto(5), by_roadrunner(sbml(5, 0))
    heading("a new model of 1,000 people: building it, its ODE solution and 1,000 runs")
    ratios = []
    for stages, variant in ((k, variant) for k in (1, 2, 3, 4) for variant in (1, 2)):
        ours, theirs = (
            timed(partial(by_surto, stages, variant)),
            timed(partial(by_roadrunner, sbml(stages, variant))),
        )
        ratios.append(ours[1] / theirs[1])
        times = f"surto {duration(ours[1])}, libRoadRunner {duration(theirs[1])}"
        print(f"  {stages + 3} compartments: {times}; mean last S {ours[0]:.0f} and {theirs[0]:.0f}")
    ratio("surto / libRoadRunner, the median", float(np.median(ratios)), most=1.5)

    heading("compiling solve and simulate")
    compiling, original = {}, EntryPoint.__init__
    for size in (20, 200):
        seconds = {variant: [] for variant in (0, 1, 2)}
        for variant, taken in seconds.items():
            EntryPoint.__init__ = lambda *args, taken=taken: taken.append(timed(partial(original, *args))[1])
            by_surto(size - 3, variant, 1e-3, 2)
        compiling[size] = min(map(sum, seconds.values()))
        print(f"  {size} compartments {duration(compiling[size])}")
    ratio("200 compartments / 20", compiling[200] / compiling[20], most=15)


def against_roadrunner() -> None:
    """The work is done in a process of its own, whose cache is empty."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"SURTO_CACHE_DIR": folder}
        subprocess.run([sys.executable, "-W", "ignore", __file__], check=True, env=environment)


def against_odeint() -> None:
    heading("town: one compile(...).solve(values), and its largest error, in people")
    town, some = CASES["town"], SWEPT[::100].tolist()
    times = np.linspace(0, town.end, town.steps + 1)

    def slope(y: np.ndarray, t: float, contact: float, gamma: float) -> tuple[float, float, float]:
        s, i, _ = y.tolist()
        return -contact * s * i, contact * s * i - gamma * i, gamma * i

    def by_odeint(beta: float, tolerance: float) -> np.ndarray:
        constants = (beta / town.population, town.gamma)
        return odeint(slope, town[:3], times, args=constants, rtol=tolerance, atol=tolerance)

    for tolerance in (1e-10, 1e-8, 1e-6):
        model = surto.compile(scenario(town), ["beta", "gamma"], tolerance=tolerance)
        error = town_error(lambda k, model=model: model.solve([SWEPT[k], town.gamma]))
        for loosest in 10 ** np.arange(-4, -13.5, -0.25):
            if (off := town_error(lambda k, loosest=loosest: by_odeint(SWEPT[k], loosest))) <= error:
                break
        calls = (
            lambda model=model: [model.solve([beta, town.gamma]) for beta in some],
            lambda loosest=loosest: [by_odeint(beta, loosest) for beta in some],
        )
        ours, theirs = np.min([[best(call, 2) for call in calls] for _ in range(5)], axis=0) / len(some)
        print(f"  surto at {tolerance:.0e}: {duration(ours)}, {error:.1e}")
        print(f"  odeint at {loosest:.1e}: {duration(theirs)}, {off:.1e}")
        ratio("odeint / surto", theirs / ours, least=10)


if __name__ == "__main__":
    _in_a_new_process()
