import pytest

import surto
from surto.datasets import names
from surto.datasets.outbreaks import threshold_fault

TEN = {"initial.S": 9, "initial.I": 1}
DOSES = {"from": "S", "to": "R", "count": 2}


def recorded(example, changes):
    """The attributes of an ensemble, which are all that the function reads."""
    return names.dataset(surto.load(example).replace(changes)._resolved, {}, kind="ensemble")


@pytest.mark.parametrize(
    ("example", "changes", "fault"),
    [
        ("measles-ilha-grande", {}, None),
        ("herd-immunity", {}, "passed"),
        ("herd-immunity", {"outbreak_threshold": 50}, None),
        ("herd-immunity", {"outbreak_threshold": 99}, None),
        ("herd-immunity", {"outbreak_threshold": 100}, "unreachable"),  # The 400 immune do not count.
        ("seir", TEN, "unreachable"),
        ("sis", TEN, None),
        ("sirs", TEN, None),
        ("endemic", TEN, None),
        ("town", TEN | {"interventions": [{"at": 3, "move": {"to": "I", "count": 2}}]}, None),
        ("town", TEN | {"interventions": [{"at": 3, "move": DOSES}]}, "unreachable"),
        ("ring-of-towns", {"outbreak_threshold": 20_009}, None),
        ("ring-of-towns", {"outbreak_threshold": 20_010}, "unreachable"),
    ],
)
def test_a_threshold_is_at_fault_only_if_every_run_must_fall_on_one_side(example, changes, fault):
    assert threshold_fault(recorded(example, changes)) == fault


@pytest.mark.parametrize(("cases", "fault"), [([30, 50], "passed"), ([50, 1], None)])
def test_a_sweep_has_a_fault_only_if_all_its_points_have_it(cases, fault):
    assert threshold_fault(surto.sweep("herd-immunity", {"initial.I": cases}, runs=2, seed=1).data) == fault
