"""SBML in and out, against libSBML's checks and libRoadRunner's solutions."""

import json
import subprocess
import sys
from pathlib import Path

import libsbml
import numpy as np
import pytest
import roadrunner
from hypothesis import given
from hypothesis import strategies as st

import surto
from surto.cli.main import execute
from surto.model.compartment_model import builtin_names
from surto.model.expression import OPERATIONS, Call, Name, Number
from surto.model.parser import parse
from surto.model.printing import as_text

from scenarios import acting, move, own


def exported(scenario):
    Path("s.toml").write_text(scenario.to_toml(), "utf-8")
    assert execute(["export", "s.toml", "--sbml", "--out", "model.xml"]) == 0
    document = libsbml.readSBMLFromFile("model.xml")
    document.checkConsistency()
    errors = [document.getError(k) for k in range(document.getNumErrors())]
    assert not [each.getMessage() for each in errors if each.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]
    return "model.xml"


def check_solution(path, scenario, ids=None):
    data, runner = surto.solve(scenario).data, roadrunner.RoadRunner(str(Path(path).absolute()))
    runner.integrator.relative_tolerance = runner.integrator.absolute_tolerance = 1e-11
    runner.integrator.maximum_num_steps = 10**6
    ids = ids or {name: name for name in scenario.model.compartments}
    theirs = runner.simulate(0, data.time.values[-1], len(data.time), list(ids.values()))
    for name, values in zip(ids, np.transpose(theirs), strict=True):
        assert np.abs(data[name].values - values).max() <= 1e-6 * np.abs(values).max(), name


@pytest.mark.parametrize("name", builtin_names())
def test_a_built_in_model_is_consistent_gives_roadrunners_solution_and_comes_back_unchanged(name):
    scenario = surto.load(name)
    check_solution(exported(scenario), scenario)
    back = surto.load("model.xml")
    assert back == scenario and back.model == scenario.model


def test_interventions_odd_names_and_conditions_go_out_and_come_back():
    transitions = {
        "infecção nova": "S -> Í: β * S * Í / N * (t < 50 or not S)",
        "S": "Í -> R: time_ * sqrt(Í^2)",
    }
    scenario = own(transitions, {"S": 990, "Í": 10, "R": 0}, 60, infected=["Í"], β="2.5 * time_", time_=0.2)
    scenario = acting(
        scenario,
        {"start": 10.5, "end": 10.7, "scale": {"time_": 3}},
        {"times": [20.5, 30.5], "set": {"β": [0.1, 0.9]}, "interpolate": "linear", "end": 40.5},
        move("S", "R", fraction=0.1, at=[2.5, 5.5]),
        move("Í", "R", count=30, when="prevalence > 60", once=True),
        {"at": 45.5, "reset": {"S": "R", "R": "S"}},
    )
    check_solution(exported(scenario), scenario, {"S": "S", "Í": "I", "R": "R"})
    with pytest.warns(UserWarning, match="switch"):
        back = surto.solve("model.xml").data
    assert back["Í"].values == pytest.approx(surto.solve(scenario).data["Í"].values, rel=1e-6)
    assert back.transition.values[:2].tolist() == list(transitions)


TREES = st.recursive(
    st.sampled_from([Name("a"), Name("t"), Number(2.0), Number(0.1), Number(1e-30)]),
    lambda inner: st.builds(
        lambda op, args: Call(
            op, args[: 3 if op == "where" else 1 if op in ("neg", "not") else OPERATIONS_NIN[op]]
        ),
        st.sampled_from(list(OPERATIONS)),
        st.tuples(inner, inner, inner),
    ),
    max_leaves=12,
)
OPERATIONS_NIN = {op: getattr(function, "nin", 2) for op, function in OPERATIONS.items()}


@given(TREES)
def test_a_printed_tree_parses_back(tree):
    assert parse(as_text(tree)) == tree


def written(level=3, events=(), change=lambda model: None, law="vol * (on * A * A - off * B)"):
    """A in a compartment of size 2 pairs up into B, reversibly, and is fed from a boundary species."""
    document = libsbml.SBMLDocument(*{2: (2, 4), 3: (3, 1)}[level])
    model = document.createModel()

    def make(element, **fields):
        for name, value in fields.items():
            getattr(element, f"set{name}")(libsbml.parseL3Formula(value) if name == "Math" else value)
        return element

    make(model.createFunctionDefinition(), Id="hill", Math="lambda(x, n, x^n / (1 + x^n))")
    make(model.createCompartment(), Id="vol", Size=2, SpatialDimensions=3, Constant=True)
    for name, first, is_amount, is_fixed in (
        ("A", 5, False, False),
        ("B", 0, True, False),
        ("run", 3, False, True),
        ("y", 0, False, True),
    ):
        species = make(
            model.createSpecies(), Id=name, Compartment="vol", InitialConcentration=first, Constant=False
        )
        make(species, HasOnlySubstanceUnits=is_amount, BoundaryCondition=is_fixed)
    for name, value in (("on", 0.05), ("off", 0.1), ("t", 0.7), ("first", 0)):
        make(model.createParameter(), Id=name, Value=value, Constant=name == "first")
    make(model.createInitialAssignment(), Symbol="first", Math="on * A")
    make(model.createInitialAssignment(), Symbol="B", Math="4 * first")
    make(model.createAssignmentRule(), Variable="y", Math="A + B / vol + on")
    for name, source, count, target, rate in (
        ("pair", "A", 2, "B", law),
        ("feed", "run", 1, "A", "on * t * run * hill(y, 2)"),
    ):
        reaction = make(model.createReaction(), Id=name, Reversible=True, Fast=False)
        make(reaction.createReactant(), Species=source, Stoichiometry=count, Constant=True)
        make(reaction.createProduct(), Species=target, Stoichiometry=1, Constant=True)
        kinetics = make(reaction.createKineticLaw(), Math=rate)
    make(kinetics.createLocalParameter() if level == 3 else kinetics.createParameter(), Id="on", Value=0.4)
    for position, (trigger, values, more) in enumerate(events):
        event = make(model.createEvent(), Id=f"e{position}", UseValuesFromTriggerTime=True)
        make(event.createTrigger(), Math=trigger, InitialValue=more.get("initial", True), Persistent=True)
        if "delay" in more:
            make(event.createDelay(), Math=more["delay"])
        for name, value in values.items():
            make(event.createEventAssignment(), Variable=name, Math=value)
    change(model)
    libsbml.writeSBMLToFile(document, "m.xml")
    return "m.xml"


EVENTS = [
    ("time > 12", {"off": "off * 3", "A": "A + off"}, {}),
    ("time >= 2.5", {"off": "0.2 + first"}, {"delay": "1"}),
    ("A > 1", {"B": "0"}, {}),
    ("B > 3 && time > 1", {"on": "0.01", "B": "B / 2", "A": "B"}, {}),
    ("time >= 20.5", {"on": "0.2"}, {}),
]


@pytest.mark.filterwarnings("ignore:SBML's", "ignore:the compartment")
@pytest.mark.parametrize("level", [2, 3])
def test_each_feature_gives_roadrunners_solution(level):
    scenario = surto.load(written(level, EVENTS)).replace({"time.end": 30})
    check_solution("m.xml", scenario, {"A": "A", "B": "B", "run_": "run", "y": "y"})
    assert list(scenario.model.transitions) == ["pair", "pair_back", "feed"]
    assert "'run' is called 'run_'" in scenario._resolved.system.warnings[0]


@pytest.mark.filterwarnings("ignore:SBML's")
def test_a_trigger_that_starts_false_fires_at_once_and_outputs_follow_the_runs():
    scenario = surto.load(written(events=[("A > 1", {"B": "7"}, {"initial": False})])).replace(
        {"time.end": 3}
    )
    data = surto.simulate(scenario, runs=50, seed=1, method="direct").data
    assert (data.B[:, 0] == 7).all() and data.y.values == pytest.approx((data.A + data.B).values + 0.1)
    totals = surto.simulate(scenario, runs=50, seed=1, method="direct", keep="totals")
    assert totals.summary()["final_state"]["y"]["mean"] == pytest.approx(data.y[:, -1].mean().item())


def rate_rule(model):
    rule = model.createRateRule()
    rule.setVariable("off"), rule.setMath(libsbml.parseL3Formula("1"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"change": rate_rule}, "a rate rule for 'off'"),
        (
            {"change": lambda m: m.createAlgebraicRule().setMath(libsbml.parseL3Formula("A"))},
            "an algebraic rule",
        ),
        ({"change": lambda m: m.createConstraint().setMath(libsbml.parseL3Formula("A > 0"))}, "a constraint"),
        ({"change": lambda m: m.getReaction(0).setFast(True)}, "'pair' is fast"),
        ({"change": lambda m: m.setConversionFactor("first")}, "a conversion factor"),
        (
            {"change": lambda m: m.getReaction(0).getReactant(0).setStoichiometry(1.5)},
            "stoichiometry of 'A' is 1.5",
        ),
        (
            {"change": lambda m: m.getReaction(0).unsetKineticLaw()},
            "a formula is missing, in reaction 'pair'",
        ),
        ({"change": lambda m: m.getParameter("off").unsetValue()}, "'off' has no finite value"),
        ({"law": "delay(A, 1)"}, "'delay' .* in reaction 'pair'"),
        ({"law": "factorial(A)"}, "'factorial'"),
        ({"law": "nothing"}, "'nothing' is not a known symbol"),
        ({"law": "pair"}, "defined by itself"),
        ({"law": "hill(" * 30 + "A" + ", 2)" * 30}, "too long"),
        ({"events": [("A > 1", {"B": "1"}, {"delay": "1"})]}, "a delay .* in event 'e0'"),
        ({"events": [("sin(time) > 0", {"B": "1"}, {})]}, "compare time itself"),
        ({"events": [("time > 1", {"on": "A"}, {})]}, "'on' cannot depend on the state"),
        ({"events": [("time > 1", {"vol": "3"}, {})]}, "size of compartment 'vol' changes"),
    ],
)
def test_what_is_unsupported_is_refused_by_name_and_line(keys, message):
    with pytest.raises(surto.SurtoError, match=rf"^m.xml:\d+: .*{message}"):
        surto.load(written(**keys))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<sbml ", '<!DOCTYPE sbml [<!ENTITY x SYSTEM "secret.txt">]><sbml ', "has a DOCTYPE"),
        (
            "<sbml ",
            '<sbml xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" ',
            "package 'comp'",
        ),
        ("</model>", "", "this is not XML"),
        ("<ci> off </ci>", "<apply><abs/>" * 9000 + "<cn>1</cn>" + "</apply>" * 9000, "nested too deeply"),
        ("<listOfSpecies>", "<listOfSpecies><specie/>", "not valid SBML"),
    ],
    ids=range(5),
)
def test_a_hostile_or_broken_file_is_refused(old, new, message):
    Path("bad.xml").write_text(Path(written()).read_text().replace(old, new))
    with pytest.raises(surto.SurtoError, match=message):
        surto.load("bad.xml")


def test_a_scenario_names_a_file_and_adds_to_it():
    Path("in").mkdir()
    Path(exported(surto.load("sir"))).rename("in/sir.xml")
    text = Path("in/sir.xml").read_text()
    Path("in/bare.xml").write_text(
        text[: text.index("<annotation>")] + text[text.index("</annotation>") + 13 :], "utf-16"
    )
    Path("in/a.toml").write_text('model = "sir.xml"\n[parameters]\nbeta = 0.9\n[time]\nend = 7')
    Path("in/b.toml").write_text('[model]\nfile = "bare.xml"\ninfected = ["I"]')
    assert surto.load("in/a.toml") == surto.load("sir").replace({"beta": 0.9, "time.end": 7})
    assert surto.load("in/b.toml").model == surto.load("sir").model
    command = [sys.executable, "-m", "surto", "run", "in/bare.xml", "--runs", "5", "--json"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert found["simulate"]["final_size"] is None and found["simulate"]["final_state"]["S"]["mean"] > 0


def test_export_refuses_what_sbml_cannot_hold_and_spares_other_files(capsys):
    Path("mine.xml").write_text("mine")
    assert (
        execute(["export", "sir", "--sbml", "mine.xml"])
        == execute(["export", "school-closure", "--sbml"])
        == 2
    )
    assert "SBML cannot hold [groups]" in capsys.readouterr().err and Path("mine.xml").read_text() == "mine"
