"""A compartment may be called N, and the name then means that compartment wherever it is used."""

import pytest

import surto

TABLES = {
    "groups": {"groups": {"count": 2, "contacts": [[2, 1], [1, 3]]}},
    "patches": {"patches": {"count": 3, "layout": "line", "migration": {"rate": 0.05}}},
    "condition": {
        "interventions": [{"when": "X > 100", "once": True, "move": {"from": "S", "to": "X", "count": 300}}]
    },
    "network": {"network": {"graph": "random", "degree": 6}},
}


def sirs(recovered, tables):
    """SIRS with this name for the recovered, who are in a rate of their own and in the divisor of another."""
    transitions = {
        "infection": "S -> I: 0.5 * S * I / (S + I + X)",
        "recovery": "I -> X: 0.2 * I",
        "waning": "X -> S: 0.05 * X",
    }
    model = {"compartments": ["S", "I", "X"], "infected": ["I"], "transitions": transitions}
    text = surto.Scenario(model=model, initial={"S": 990, "I": 10}, time={"end": 30}, **tables).to_toml()
    return surto.Scenario.from_toml(text.replace("X", recovered))


@pytest.mark.filterwarnings("ignore:the equations mix everybody")
@pytest.mark.parametrize("name", TABLES)
def test_renaming_a_compartment_to_n_changes_nothing(name):
    named, other = (surto.solve(sirs(recovered, TABLES[name])).data for recovered in ("N", "R"))
    assert named.attrs["R0"] == pytest.approx(other.attrs["R0"])
    assert named["N"].values == pytest.approx(other["R"].values, rel=1e-8)
