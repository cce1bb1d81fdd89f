"""Times rebop on the age-structured SEIR that is given as JSON, and prints its time for an event."""

import json
import sys
from functools import partial

import rebop
from cases import best

if __name__ == "__main__":
    given = json.loads(sys.argv[1])
    people, rates, model, runs = given["populations"], given["parameters"], rebop.Gillespie(), []
    for a, contacts in enumerate(given["contacts"]):
        for b, contact in enumerate(contacts):
            model.add_reaction(rates["beta"] * contact / people[b], [f"S{a}", f"I{b}"], [f"E{a}", f"I{b}"])
        model.add_reaction(rates["sigma"], [f"E{a}"], [f"I{a}"])
        model.add_reaction(rates["gamma"], [f"I{a}"], [f"R{a}"])
    initial = {
        f"{name}{a}": count for name, counts in given["state"].items() for a, count in enumerate(counts)
    }
    calls = (
        partial(model.run, initial, tmax=given["span"], nb_steps=100, sparse=each) for each in (True, False)
    )
    seconds = min(best(lambda call=call: runs.append(call()), 2) for call in calls)
    progress = sum(
        k * runs[0][f"{name}{a}"].values for k, name in enumerate("SEIR") for a in range(len(people))
    )
    print(json.dumps({"seconds": seconds / int(progress[-1] - progress[0])}))
