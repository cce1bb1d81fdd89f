"""Files as agencies published them, in the folder `surveillance` of SURTO_TEST_DATA."""

import os
from pathlib import Path

import pytest

import surto

pytestmark = [
    pytest.mark.skipif("SURTO_TEST_DATA" not in os.environ, reason="SURTO_TEST_DATA is not set"),
    pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning"),
]
RIO = (302, "2020-03-05", "2020-12-31", 434_648)
FORTALEZA = (575, "2013-12-29", "2024-12-29", 271_916)


def summary(prefix, **options):
    (path,) = Path(os.environ["SURTO_TEST_DATA"], "surveillance").glob(f"{prefix}*")
    return surto.read_cases(path, **options).summary()


@pytest.mark.parametrize(
    ("prefix", "options", "expected"),
    [
        ("wcota", {"value": "newCases", "where": {"state": "RJ"}}, RIO),
        ("wcota", {"value": "totalCases", "where": {"state": "RJ"}, "cumulative": True}, RIO),
        ("ms_arquivo", {"where": {"estado": "RJ"}}, (96, "2020-01-30", "2020-05-04", 11_721)),
        ("HIST", {"where": {"estado": "RJ", "codmun": ""}}, (6, None, None, 12_069)),
        ("infodengue", {"value": "casos", "time": "SE"}, FORTALEZA),
        ("infodengue", {"value": "casos", "time": "data_iniSE"}, FORTALEZA),
        ("tabnet", {"where": {1: "Total"}}, (52, "2012-12-30", None, 504_160)),
        (
            "jhu",
            {"where": {"Country/Region": "Brazil"}, "cumulative": True},
            (None, None, "2020-04-06", 12_161),
        ),
        (
            "jhu",
            {"where": {"Country/Region": "China"}, "cumulative": True},
            (None, None, "2020-04-06", 82_665),
        ),
        ("ecdc", {"where": {"countriesAndTerritories": "Brazil"}}, (189, None, None, 1_603_055)),
        ("ecdc", {"where": {"geoId": "NA"}}, (None, None, None, 412)),
        ("rki", {"value": 2}, (360, "2020-03-02", None, 2_411_556)),
        ("linelist", {"time": "date_of_onset"}, (None, "2014-04-07", "2014-10-11", 2500)),
    ],
)
def test_each_file_reads_as_its_reference(prefix, options, expected):
    found = summary(prefix, **options)
    for key, value in zip(("rows", "first", "last", "total"), expected, strict=True):
        assert value in (None, found[key]), key
    assert found["missing"] == 0


def test_a_state_with_its_towns_is_refused():
    with pytest.raises(surto.SurtoError, match=r"(?s)counted twice.*codmun="):
        summary("HIST", where={"estado": "RJ"})


def test_cases_with_no_week_are_reported():
    assert summary("tabnet")["warnings"] == ["61 more have no week, and are left out"]
