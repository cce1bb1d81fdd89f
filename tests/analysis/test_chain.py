import numpy as np
import pytest
from scipy import linalg

import surto
from surto import SurtoError

from scenarios import builtin, own

THREE = builtin("sir", {"S": 2, "I": 1}, 10, beta=2, gamma=1)


def test_three_people_can_be_worked_by_hand():
    chain = surto.Chain(THREE)
    assert chain.states.index[0] == (2, 1, 0) and len(chain.states) == 9
    assert set(chain.states.query("kind == 'absorbing'").index) == {(2, 0, 1), (1, 0, 2), (0, 0, 3)}
    rates, jumps = chain.to_pandas().loc[2, 1, 0], chain.to_pandas("jump_matrix").loc[2, 1, 0]
    assert dict(rates[rates != 0]) == pytest.approx({(2, 1, 0): -7 / 3, (1, 2, 0): 4 / 3, (2, 0, 1): 1})
    assert dict(jumps[jumps != 0]) == pytest.approx({(1, 2, 0): 4 / 7, (2, 0, 1): 3 / 7})
    np.testing.assert_allclose(chain.generator.sum(axis=1), 0, atol=1e-15)
    np.testing.assert_allclose(chain.jump_matrix.sum(axis=1), 1)


def test_classes_are_transient_recurrent_or_absorbing():
    states = surto.Chain(
        own(["A -> B: A", "B -> C: B", "C -> B: C", "A -> D: A"], {"A": 1, "B": 0, "C": 0, "D": 0}, 1)
    ).states
    assert states.kind.tolist() == ["transient", "recurrent", "absorbing", "recurrent"]
    assert states["class"].tolist() == [0, 1, 2, 1]


@pytest.mark.parametrize("time", [0, 0.01, 3, 400])
def test_going_from_state_to_state_is_the_matrix_exponential(time):
    chain = surto.Chain(builtin("sirs", {"S": 5, "I": 1}, 10, beta=3, gamma=1, omega=0.5))
    expected, states = linalg.expm(time * chain.generator.toarray()), chain.states.index
    start, end = (dict(zip("SIR", states[k], strict=True)) for k in (7, 3))
    np.testing.assert_allclose(chain.law(time), expected[0], atol=1e-12)
    assert chain.probability(start, end, time) == pytest.approx(expected[7, 3], abs=1e-12)
    assert chain.probability(start, {"S": 9}, time) == 0


def test_after_a_very_long_time_a_small_chain_is_stationary():
    distribution = surto.Chain(own(["A -> B: A", "B -> A: 3 * B"], {"A": 2, "B": 0}, 1)).law(1e12)
    np.testing.assert_allclose(distribution, [9 / 16, 6 / 16, 1 / 16], rtol=1e-13)


def test_the_quasi_stationary_distribution_keeps_its_shape():
    chain = surto.Chain(builtin("sirs", {"S": 11, "I": 1}, 10, beta=3, gamma=1, omega=0.5))
    distribution = chain.quasi_stationary()
    later = (
        distribution.values
        @ linalg.expm(chain.generator.toarray())
        * (distribution.index.get_level_values("I") > 0)
    )
    np.testing.assert_allclose(later / later.sum(), distribution, atol=1e-10)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda chain: chain.law(-1), "time"),
        (lambda chain: chain.law(1, {"S": 3}), "cannot be reached"),
        (lambda chain: chain.law(1, {"s": 2}), "unknown compartment 's'"),
        (lambda chain: chain.law(1, (2, 1, 0)), "a state is a mapping"),
        (lambda chain: chain.to_pandas("jump"), "jump_matrix"),
        (lambda chain: chain.quasi_stationary(), "cannot persist"),
    ],
)
def test_bad_questions_are_refused(call, cause):
    with pytest.raises(SurtoError, match=cause):
        call(surto.Chain(THREE))
