import pytest

import surto


def test_a_report_refuses_what_does_not_belong_together():
    curve, runs = surto.solve("sir"), surto.simulate("town", runs=2)
    for results, cause in (((), "one or more"), ((curve, curve), "each kind"), ((curve, runs), "different")):
        with pytest.raises(surto.SurtoError, match=cause):
            surto.report(*results)
