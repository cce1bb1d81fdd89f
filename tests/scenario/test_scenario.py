import inspect
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import surto
from surto import SurtoError
from surto.locale import Message
from surto.scenario.schema import ScenarioTable

from scenarios import builtin

VILLAGE = surto.load("measles-ilha-grande")


def test_the_constructor_names_every_key_of_a_file():
    assert set(inspect.signature(surto.Scenario).parameters) == {*ScenarioTable.model_fields, "keys"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": None}, "'model' is missing"),
        ({"initial": None}, "'initial' is missing"),
        ({"time": 9}, "time must be a table, not 9"),
        ({"paramters": {}}, "Did you mean 'parameters'"),
        ({"interventions": {"start": 1}}, "must be a list of tables"),
        ({"round_counts": "yes"}, "must be true or false"),
        ({"format": 2}, "Upgrade surto"),
    ],
)
def test_the_constructor_refuses_bad_keywords(keys, message):
    good = {key: getattr(VILLAGE, key) for key in ("model", "parameters", "initial", "time")}
    with pytest.raises(SurtoError, match=message):
        surto.Scenario(**good | keys)


@pytest.mark.parametrize("changes", [{"R0": True}, {"title": 1}, {"fit.process": "x"}, {"fit.reporting": 2}])
def test_what_a_validator_requires_can_be_translated(changes):
    with pytest.raises(SurtoError) as caught:
        VILLAGE.replace(changes)
    rule = caught.value.cause.values["rule"]
    assert isinstance(rule, Message) and rule.template.startswith("must be")


def test_replace_reaches_any_key_and_leaves_the_original():
    changes = {"R0": 3, "initial.I": 5, "time.end": 9, "title": "x", "model.transitions.loss": "R -> S: R"}
    changed = VILLAGE.replace(changes)
    assert changed._resolved.system.constants["beta"] == pytest.approx(3 / 9.5)
    assert (changed.initial["I"], changed.time["end"], changed.title) == (5, 9, "x")
    assert list(changed.model.transitions) == ["infection", "recovery", "loss"]
    assert surto.load("measles-ilha-grande") == VILLAGE != changed
    with pytest.raises(AttributeError):
        VILLAGE.title = "x"


def test_a_parameter_left_unused_by_replace_is_no_error():
    changed = VILLAGE.replace({"beta": 0.2})
    assert changed._resolved.thresholds["R0"] == pytest.approx(1.9)
    assert pickle.loads(pickle.dumps(changed)) == changed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gama": 1}, "Did you mean 'gamma'"),
        ({"I": 1}, "Did you mean 'initial.I'"),
        ({"initial.X": 1}, "^initial.X: unknown compartment"),
        ({"time.edn": 1}, "Did you mean 'end'"),
        ({"title.x": 1}, "'title' is not a table"),
        ({"model": "seir"}, "needs the parameter 'sigma'"),
        ({"model": "SIR "}, "Did you mean 'sir'"),
    ],
)
def test_bad_changes(changes, message):
    with pytest.raises(SurtoError, match=message):
        VILLAGE.replace(changes)


def test_a_misspelt_parameter_of_a_builtin_model_is_named():
    with pytest.raises(SurtoError, match="needs the parameter 'gamma', and has no 'gama'"):
        builtin("sir", {"S": 9}, 1, beta=1, gama=1)


def test_n_counts_the_immune_unless_it_is_declared():
    assert builtin("sir", {"S": 25, "R": 75}, 1, beta=4, gamma=1)._resolved.thresholds["Re"] == pytest.approx(
        1
    )
    assert builtin("sir", {"S": "N / 2", "R": 75}, 1, beta=4, gamma=1, N=50)._resolved.thresholds[
        "Re"
    ] == pytest.approx(2)


@pytest.mark.parametrize(("susceptible", "threshold"), [(8, 10), (1000, 100), (10**6, 10**4)])
def test_the_default_outbreak_threshold(susceptible, threshold):
    assert builtin("sir", {"S": susceptible, "R": 500}, 1, beta=1, gamma=1).outbreak_threshold == threshold


@given(st.integers(-50, 50), st.integers(1, 3000), st.integers(1, 300))
def test_there_is_no_extra_or_missing_last_point(start, span, step):
    """All three are in hundredths."""
    times = builtin(
        "si", {"S": 1}, (start + span) / 100, step / 100, start / 100, beta=1
    )._resolved.system.times
    assert times.tolist() == [each / 100 for each in (*range(start, start + span, step), start + span)]


@pytest.mark.parametrize("model", ["sis", surto.load("sis").model])
def test_a_key_of_a_model_that_was_just_replaced_changes_the_new_model(model):
    changed = surto.load("sir").replace(
        {"model": model, "initial": {"S": 9, "I": 1}, "model.infected": ["I"]}
    )
    assert changed.model == surto.load("sis").model


@pytest.mark.parametrize("changes", [{"parameters": 0, "initial.S": 1}, {"model": 0, "model.infected": []}])
def test_a_later_key_does_not_hide_a_table_that_was_replaced_by_a_number(changes):
    with pytest.raises(SurtoError, match=next(iter(changes))):
        surto.load("sir").replace(changes)
