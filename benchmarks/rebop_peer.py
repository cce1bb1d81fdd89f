"""Times one run of rebop on the age-structured SEIR that is given as JSON, and prints JSON."""

import json
import sys

import rebop
from cases import best

if __name__ == "__main__":
    given = json.loads(sys.argv[1])
    people, rates, model, runs = given["populations"], given["parameters"], rebop.Gillespie(), []
    initial = {}
    for a, contacts in enumerate(given["contacts"]):
        for b, contact in enumerate(contacts):
            model.add_reaction(rates["beta"] * contact / people[b], [f"S{a}", f"I{b}"], [f"E{a}", f"I{b}"])
        model.add_reaction(rates["sigma"], [f"E{a}"], [f"I{a}"])
        model.add_reaction(rates["gamma"], [f"I{a}"], [f"R{a}"])
        initial |= {f"S{a}": people[a] - 10, f"I{a}": 10}
    seconds = best(lambda: runs.append(model.run(initial, tmax=365, nb_steps=365)), given["repeats"])
    print(
        json.dumps(
            {"seconds": seconds, "recovered": sum(int(runs[0][f"R{a}"][-1]) for a in range(len(people)))}
        )
    )
