import gc
import pickle
import weakref
from dataclasses import replace

import numpy as np
import pytest

import surto
from surto import Model, SurtoError
from surto.model.compartment_model import altered, builtin_names
from surto.model.stages import staged_system, stages_of
from surto.model.stratum_model import stratum_model_of

from scenarios import builtin, own

VALUES = {"beta": 2, "gamma": 3, "omega": 5, "mu": 7, "delta": 11, "sigma": 13, "kappa": 0.5, "p": 0.25}
VALUES |= {"alpha": 17, "eta": 19, "a": 2, "b": 0.5, "c": 0.25, "nu": 23, "beta_w": 5, "xi": 29}
VALUES |= {"beta1": 2, "beta2": 3, "gamma1": 5, "gamma2": 7}

# The derivatives where S is 4, I is 2 and each other compartment holds 1.
DERIVATIVES = {
    "si": {"S": -16 / 6, "I": 16 / 6},
    "sis": {"S": 6 - 16 / 6, "I": 16 / 6 - 6},
    "sir": {"S": -16 / 7, "I": 16 / 7 - 6, "R": 6},
    "sir-density": {"S": -16, "I": 10, "R": 6},
    "sirs": {"S": 5 - 16 / 7, "I": 16 / 7 - 6, "R": 1},
    "sir-endemic": {"S": 49 - 28 - 16 / 7, "I": 16 / 7 - 6 - 14, "R": 6 - 7},
    "sird": {"S": -16 / 7, "I": 16 / 7 - 6 - 22, "R": 6, "D": 22},
    "seir": {"S": -2, "E": 2 - 13, "I": 13 - 6, "R": 6},
    "mseir": {"M": 63 - 11 - 7, "S": 11 - 16 / 9 - 28, "E": 16 / 9 - 13 - 7, "I": 13 - 6 - 14, "R": 6 - 7},
    "sair": {"S": -2.5, "A": 0.625 - 3, "I": 1.875 - 6, "R": 9},
    "siqr": {"S": -2, "I": 2 - 34 - 38, "Q": 38 - 3, "R": 34 + 3},
    "ross-macdonald": {"Sh": 3 - 0.5, "Ih": 0.5 - 3, "Sv": 7 - 0.25, "Iv": 0.25 - 7},
    "dengue": {"Sh": -0.25, "Eh": -12.75, "Ih": 10, "Rh": 3, "Sv": 14 - 0.125, "Ev": 0.125 - 30, "Iv": 16},
    "siwr": {"S": -36 / 7, "I": 36 / 7 - 6, "W": 34 - 29, "R": 6},
    "two-strain": {"S": -20 / 7, "I1": 8 / 7 - 5, "I2": 12 / 7 - 7, "R": 12},
}


@pytest.mark.parametrize("name", builtin_names())
def test_each_builtin_model_has_its_equations_and_an_example(name):
    model = surto.load(name)._resolved.model
    initial = {each: {"S": 4, "I": 2}.get(each, 1) for each in DERIVATIVES[name]}
    system = builtin(
        name, initial, 1, **{key: VALUES[key] for key in model.used_names() & VALUES.keys()}
    )._resolved.system
    derivatives = system.rates(0, system.initial) @ model.change
    assert dict(zip(model.compartments, derivatives, strict=True)) == pytest.approx(DERIVATIVES[name])


def test_infections_and_susceptibles_are_read_off_the_transitions():
    model = surto.load("mseir").model
    assert (model.infected, model.susceptible, len(model.infections)) == (("E", "I"), ("S",), 1)


def test_names_may_contain_each_other_or_be_pythons():
    flows = ["S -> S_1: lambda * S", "S_1 -> E: β * S_1 * gamma + gamma_1 * exp(E)"]
    scenario = own(flows, {"S": 1, "S_1": 2, "E": 0}, 1, **{"lambda": 3, "β": 5, "gamma": 7, "gamma_1": 11})
    np.testing.assert_array_equal(
        scenario._resolved.system.rates(0, scenario._resolved.system.initial), [3, 81]
    )


def test_a_model_is_immutable_and_survives_pickling():
    model = surto.load("siqr").model
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(AttributeError):
        model.infected = ()


def test_altered_refuses_a_misspelt_field():
    model = surto.load("sir")._resolved.model
    assert altered(model, model.transitions, infected=("R",)).infected == ("R",)
    with pytest.raises(TypeError, match="no field 'infectd'"):
        altered(model, model.transitions, infectd=("R",))


@pytest.mark.parametrize("derive", [stages_of, staged_system, stratum_model_of])
def test_what_is_derived_from_a_system_is_built_once_and_freed_with_it(derive):
    scenario = surto.load("sir").replace({"stays.recovery.shape": 3, "groups.count": 2})
    system = replace(scenario._resolved.system)
    assert derive(system) is derive(system) is not derive(replace(system))
    derived = weakref.ref(derive(system))
    del system
    gc.collect()
    assert derived() is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": {"a": "S -> J: 1"}}, "unknown compartment 'J' in transition 'a'"),
        ({"transitions": {"a": "S I: 1"}}, "arrow -> is missing"),
        ({"transitions": {"a": "S -> I"}}, "colon before the rate is missing"),
        ({"transitions": {"a": " -> : 1"}}, "both sides are empty"),
        ({"transitions": {"a": "0.5 S -> I: 1"}}, "such as 'I' or '2 I'"),
        ({"transitions": {"=cmd": "S -> I: 1"}}, "only letters"),
        ({"transitions": {}}, "1 to 500 transitions"),
        ({"infected": ["i"]}, "Did you mean 'I'"),
        ({"infected": "I"}, "must be a list"),
        ({"susceptible": ["I"]}, "both susceptible and infected"),
        ({"infections": ["b"]}, "unknown transition 'b'"),
        ({"compartments": ["S", "I", "S"]}, "listed twice"),
        ({"compartments": ["S", "I", "peak"]}, "'peak' is reserved"),
        ({"compartments": ["S", "I", "t"]}, "'t' is reserved"),
        ({"compartments": ["S", "I", "2nd"]}, "not a name"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(SurtoError, match=message):
        Model(**{"compartments": ["S", "I"], "infected": ["I"], "transitions": {"a": "S -> I: 1"}} | changes)
