"""Times epydemix on the age-structured SEIR that is given as JSON, and prints JSON."""

import json
import sys

import numpy as np
from cases import best
from epydemix import EpiModel
from epydemix.population import Population

RUNS = 10

if __name__ == "__main__":
    given = json.loads(sys.argv[1])
    people, rates = np.array(given["populations"]), given["parameters"]
    population = Population()
    population.add_population(people, [str(k) for k in range(len(people))])
    population.add_contact_matrix(np.array(given["contacts"]), "all")
    model = EpiModel(compartments=list("SEIR"), use_default_population=True)
    model.set_population(population)
    model.add_transition("S", "E", "mediated", (rates["beta"], "I"))
    model.add_transition("E", "I", "spontaneous", rates["sigma"])
    model.add_transition("I", "R", "spontaneous", rates["gamma"])
    initial = {"S": people - 10, "E": 0 * people, "I": 0 * people + 10, "R": 0 * people}

    def simulate():
        return model.run_simulations("2021-01-01", "2021-12-31", initial, Nsim=RUNS, dt=1.0)

    recovered = simulate().get_stacked_compartments()["R_total"][:, -1].mean()
    print(json.dumps({"seconds": best(simulate, 3) / RUNS, "recovered": float(recovered)}))
