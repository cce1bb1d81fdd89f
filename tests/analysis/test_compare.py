import numpy as np
import pytest

import surto

from scenarios import own


def test_the_errors_of_decay_are_those_of_each_methods_polynomial():
    decay = own(["A -> B: A"], {"A": 1000, "B": 0}, 5)
    table = surto.compare(decay, method=["euler", "rk2", "rk4"], dt=[0.5, 0.1]).to_pandas()
    for trial in table.itertuples():
        order, h = {"euler": 1, "rk2": 2, "rk4": 4}[trial.method], trial.dt
        factor = sum([1, -h, h**2 / 2, -(h**3) / 6, h**4 / 24][: order + 1])
        times = np.arange(6)
        assert trial.error == pytest.approx(np.abs(factor ** (times / h) - np.exp(-times)).max(), rel=1e-5)
        assert trial.evaluations == 1 + order * round(5 / h) and trial.drift < 1e-14 and trial.seconds > 0


def test_by_default_every_method_gains_from_each_finer_step():
    table = surto.compare("influenza").to_pandas()
    assert len(table) == 24 and (table.groupby("method").error.diff().dropna() < 0).all()


def test_a_step_that_goes_negative_or_blows_up_gets_a_warning_that_says_so():
    with pytest.warns(UserWarning, match="dt = 100 is too large for euler: values go negative.*blow up"):
        trials = surto.compare("influenza", method="euler", dt=[5, 100]).summary()["trials"]
    assert [bool(each["warning"]) for each in trials] == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rk5"}, "unknown method"),
        ({"dt": [1, -1]}, "above 0"),
        ({"dt": 1e-13}, "too small"),
        ({"method": "auto", "dt": 1}, "none of the methods"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message):
    with pytest.raises(surto.SurtoError, match=message):
        surto.compare("town", **options, progress=pytest.fail)
