"""Every exact method, against the textbook's linear systems and against each other."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import surto
from surto.engines.master_equation import lattice
from surto.engines.master_equation.budget import Budget
from surto.engines.master_equation.chain import absorption
from surto.engines.master_equation.method_choice import MasterEquation
from surto.engines.master_equation.sir.recognition import as_sir

from scenarios import own
from textbook import Textbook

# The infected compartments, and the transitions.
LIKE_SIR = {
    "sir": ("I", "S -> I: a*S*I/N", "I -> R: b*I"),
    "density": ("I", "S + I -> I + I: a*I*S", "I -> R: b*I", "I -> : c*I"),
    "seir": ("EI", "S -> E: a*S*I/N", "E -> I: b*E", "I -> R: c*I"),
    "siqr": ("IQ", "S -> I: a*S*I/N", "I -> R: b*I", "I -> Q: c*I", "Q -> R: 0.7*Q"),
}
NO_RETURN = LIKE_SIR | {
    "shrinking": ("I", "S -> I: a*S*I/N", "I -> R: b*I", "I -> : c*I"),
    "two kinds": ("IQ", "S -> I: a*S*(I + Q/2)/N", "S -> Q: S*(I + Q/2)/N", "I -> R: b*I", "Q -> R: c*Q"),
    "vaccine": ("I", "S -> I: a*S*I/N", "I -> R: b*I", "S -> R: c*S"),
    "latent deaths": ("EI", "S -> E: a*S*I", "E -> I: b*E", "I -> R: c*I", "E -> R: E/2"),
}
MODELS = NO_RETURN | {
    "relapse": ("IQ", "S -> I: a*S*I/N", "I -> Q: b*I", "Q -> I: c*Q", "I -> R: I"),
    "sis": ("I", "S -> I: a*S*I/N", "I -> S: b*I"),
    "sirs": ("I", "S -> I: a*S*I/N", "I -> R: b*I", "R -> S: c*R"),
    "pairs": ("I", "S + S -> I + I: a*S*(S - 1)*I/N**2", "I -> S: b*I", "I -> R: c*I"),
}
THRESHOLD, CAP = 4, 12
rates, counts = st.floats(0.3, 3), st.integers(0, 2)


@st.composite
def outbreaks(draw, model, most):
    infected, *transitions = MODELS[model]
    used = {name for text in transitions for name in text.split(":")[0] if name.isalpha()}
    initial = {name: draw(st.integers(0, most) if name == "S" else counts) for name in sorted(used)}
    assume(any(initial[name] for name in infected))
    parameters = {name: draw(rates) for name in "abc" if any(f"{name}*" in text for text in transitions)}
    scenario = own(transitions, initial, 3, infected=infected, **parameters)
    return scenario.replace({"outbreak_threshold": THRESHOLD}), (transitions, initial, infected), parameters


def on_grid(values, probabilities):
    return np.bincount(values, probabilities, 200)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=8)
@given(data=st.data())
def test_every_output_equals_the_textbook_solution(model, data):
    scenario, chain, parameters = data.draw(outbreaks(model, 4))
    textbook = Textbook(*chain, CAP, **parameters)
    exact, probabilities = (
        surto.exact(scenario, parts=["final_size", "duration_law", "peak"]).data,
        textbook.moments[0],
    )

    computed = on_grid(np.minimum(exact.final_size_value, CAP), exact.final_size_law)
    computed[CAP] += exact.remainder
    np.testing.assert_allclose(computed, on_grid(textbook.cases, probabilities), atol=1e-11)
    kinds = {"all": True, "major": textbook.cases > THRESHOLD, "minor": textbook.cases <= THRESHOLD}
    for kind, mask in kinds.items():
        by_kind, probability = exact.sel(outbreak=kind), (probabilities * mask).sum()
        assert by_kind.outbreak_law == pytest.approx(probability, abs=1e-11)
        if not probability:
            assert np.isnan(by_kind.duration).all() and np.isnan(by_kind.final_size).all()
            continue
        np.testing.assert_allclose(by_kind.duration[:2], textbook.duration(mask), rtol=1e-8)
        peaks = on_grid(textbook.peaks, probabilities * mask / probability)
        np.testing.assert_allclose(on_grid(exact.peak_value, by_kind.peak_law), peaks, atol=1e-10)
        ended = (textbook.at(2) * mask)[textbook.over].sum() / probability
        assert by_kind.duration_cdf.sel(duration_value=2) == pytest.approx(ended, abs=1e-9)


def assert_same(fast, general, timed):
    np.testing.assert_allclose(
        on_grid(fast.sizes, fast.probabilities), on_grid(general.sizes, general.probabilities), atol=1e-10
    )
    np.testing.assert_allclose(fast.size_moments, general.size_moments, atol=1e-10)
    if timed:
        np.testing.assert_allclose(fast.time_moments, general.time_moments, atol=1e-10)


@pytest.mark.parametrize("model", NO_RETURN)
@settings(max_examples=25)
@given(data=st.data())
def test_the_fast_paths_equal_the_general_solver(model, data):
    equation = MasterEquation(data.draw(outbreaks(model, 9))[0]._resolved.system, THRESHOLD)
    general = absorption.final_outcomes(equation.outbreak_graph(Budget()), Budget(), with_distribution=True)
    box, sir = lattice.as_lattice(equation.structure), as_sir(equation.structure)
    assert_same(lattice.final_outcomes(box, THRESHOLD, Budget()), general, timed=True)
    if sir:
        assert_same(equation.final_outcomes(Budget(), timed=False), general, sir.same_duration)


@pytest.mark.parametrize("model", MODELS)
def test_sir_is_recognised_by_its_structure(model):
    infected, *transitions = MODELS[model]
    used = {name for text in transitions for name in text.split(":")[0] if name.isalpha()}
    parameters = {name: 1 for name in "abc" if any(f"{name}*" in text for text in transitions)}
    scenario = own(transitions, dict.fromkeys(sorted(used), 3), 3, infected=infected, **parameters)
    assert bool(as_sir(MasterEquation(scenario._resolved.system, 1).structure)) == (model in LIKE_SIR)
