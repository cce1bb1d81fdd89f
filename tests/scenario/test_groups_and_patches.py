"""Populations, matrices and flows as people save them, and what is refused."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import surto

from scenarios import move, own
from structures import both, sir

PEOPLE = "state,code,population\nAL,01000,5000\nAK,02000,700\nAZ,04000,7000\n"
FLOWS = np.array([[0, 198, 20], [31, 0, 0], [5, 1200, 0]])
ROWS = "ori,dest,amount\n01000,02000,198\n01000,04000,20\n02000,01000,31\n04000,01000,5\n04000,02000,1200\n"
AGES = "age,population\n0-4,100\n5-9,200\n10+,300\n"
MATRIX = "age,0-4,5-9,10+\n0-4,1.5,2,3\n5-9,1,5.25,3\n10+,1,2,9\n"


def towns(people=PEOPLE, flows=ROWS, encoding="utf-8", **keys):
    Path("people.csv").write_text(people, encoding)
    Path("flows.csv").write_text(flows, encoding)
    patches = {"populations": "people.csv", "mobility": "flows.csv", "commuting": {"share": 1}}
    return sir({"I": 1}, patches=patches | keys)


def ages(people=AGES, matrix=MATRIX):
    Path("ages.csv").write_text(people)
    Path("contacts.csv").write_text(matrix)
    return sir({"I": 1}, groups={"populations": "ages.csv", "contacts": "contacts.csv"})


def flows_of(scenario):
    structure = scenario._resolved.system.structure
    found = np.zeros((structure.patches,) * 2)
    found[structure.visits.origins, structure.visits.targets] = structure.visits.weights
    return (found - np.diag(np.diag(found))) * structure.initial.sum(axis=1)[:, None]


@pytest.mark.parametrize(
    "flows",
    [
        ROWS,
        ROWS.split("\n", 1)[1],
        "Commuting, 2015\n\n"
        + ROWS.replace(",", ";").replace("1200", "1.200")
        + "01000;01000;9999\n\nSource: a census\n",
        "Workers\tTo\tFrom\n198\t2000\t1000\n20\t4000\t1000\n31\t1000\t2000\n5\t1000\t4000\n1200\t2000\t4000\n",
        ",01000,02000,04000\n01000,0,198,20\n02000,31,0,0\n04000,5,1200,0\n",
        "code,04000,01000,02000,Total\n02000,,31,,31\n04000,-,5,1200,1205\n01000,20,0,198,218\nTotal,20,36,1398,1454\n",
    ],
)
def test_flows_in_any_usual_form_are_the_same_and_codes_keep_their_zeros(flows):
    scenario = towns(flows=flows, encoding="utf-16", **({"decimal": "comma"} if ";" in flows else {}))
    assert scenario._resolved.system.structure.labels["patch"] == ("01000", "02000", "04000")
    assert flows_of(scenario) == pytest.approx(FLOWS)


@pytest.mark.parametrize(
    "matrix",
    [
        MATRIX,
        MATRIX.replace(",", ";").replace(".", ","),
        "1.5,2,3\n1,5.25,3\n1,2,9\n",
        "0-4,5-9,10+\n1.5,2,3\n1,5.25,3\n1,2,9\n",
        "0-4,1.5,2,3\n5-9,1,5.25,3\n10+,1,2,9\n",
        '"","10+","0-4","5-9"\n"5-9",3,1,5.25\n"10+",9,1,2\n"0-4",3,1.5,2\n',
    ],
)
def test_a_matrix_in_any_usual_form_is_the_same(matrix):
    found = ages(matrix=matrix)._resolved.system.structure.layers["contacts"]
    assert found.tolist() == [[1.5, 2, 3], [1, 5.25, 3], [1, 2, 9]]


def test_inline_tables_and_data_frames_are_the_same_as_files():
    scenario = ages()
    people, matrix = (pd.read_csv(name, index_col=0) for name in ("ages.csv", "contacts.csv"))
    for groups in (
        {"populations": people.population, "contacts": matrix[::-1]},
        {"labels": list(people.index), "populations": [100, 200, 300], "contacts": matrix.values},
    ):
        assert scenario.replace({"groups": groups})._resolved.thresholds == scenario._resolved.thresholds


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: ages(matrix=MATRIX.rsplit("10+,", 1)[0]),
            r"contacts.csv:3: .*not square.*no row for '10\+'",
        ),
        (lambda: ages(matrix=MATRIX.replace("\n5-9", "\n5-10")), "contacts.csv:3: there is no group '5-10'"),
        (lambda: ages(matrix=MATRIX.replace(",5-9", ",5-10")), "contacts.csv:1: there is no group '5-10'"),
        (
            lambda: ages(matrix=MATRIX.replace("1,2,9", "1,-2,9")),
            r"contacts.csv:4: .*'10\+' and '5-9' is negative",
        ),
        (lambda: ages(matrix=MATRIX.replace("5.25", "x")), "contacts.csv:3: .*'5-9' and '5-9' is 'x'"),
        (lambda: ages(matrix=MATRIX.replace("5.25", "")), "contacts.csv:3: .* is missing"),
        (lambda: ages(matrix="1,2\n3,4\n"), "contacts.csv: the matrix has 2 rows, and there are 3"),
        (lambda: ages(AGES + "old,7\n"), "contacts.csv: the matrix has no row for the group 'old'"),
        (lambda: ages(AGES + "5-9,7\n"), "ages.csv:5: '5-9' is listed twice"),
        (lambda: ages(AGES.replace("200", "-200")), "ages.csv:3: the entry of '5-9' is negative"),
        (lambda: ages(AGES.replace("300", "")), r"ages.csv:4: the entry of '10\+' is missing"),
        (lambda: ages("age,n\n0-4,1.234\n5-9,2.345\n10+,3.456\n"), '(?s)ages.csv:2: .*decimal = "comma"'),
        (
            lambda: ages("age,men,women\n0-4,1,2\n5-9,1,2\n10+,1,2\n"),
            "(?s)'men' and 'women'.*population_columns",
        ),
        (lambda: towns(flows=ROWS + "04000,09000,1\n"), "flows.csv:7: there is no patch '09000'"),
        (lambda: towns(flows=ROWS + "02000,04000,-1\n"), "flows.csv:7: .*'02000' and '04000' is negative"),
        (
            lambda: towns(flows=ROWS + "02000,04000,670\n"),
            r"flows.csv:7: .*'02000' has more commuters \(701\) than",
        ),
        (lambda: towns(mobility="absent.csv"), "absent.csv: cannot read"),
    ],
)
def test_a_fault_in_a_file_is_named_with_its_row_and_label(make, message):
    with pytest.raises(surto.SurtoError, match=message):
        make()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"groups.contacts": [[1, 2], [3]]}, "groups.contacts, row 2: the matrix is not square"),
        ({"groups.contacts": [[1, 2], [-3, 1]]}, "row 2: the entry of 'old' and 'young' is negative"),
        ({"groups.contact": 1}, "Did you mean 'contacts'"),
        ({"groups": {}}, "does not say what groups"),
        ({"patches.count": 4}, "count gives 4 patches, and there are 3"),
        ({"patches.layout": "ring"}, "both a layout and a mobility"),
        ({"patches": {"count": 3, "layout": "grid"}}, "no square grid"),
        ({"patches": {"populations": [99] * 3, "migration": {"rate": 1}}}, "no routes"),
        ({"patches.migration.count": 1}, "in one way"),
        ({"patches.migration.rate": -1}, "must not be negative"),
        ({"patches.migration.compartments": ["X"]}, "unknown compartment 'X'"),
        ({"patches.migration": {"count": 0.5, "every": 1}}, "whole people"),
        ({"patches.commuting.share": 33}, "from 0 to 1"),
        ({"beta": [1, 2, 3, 4]}, "4 values for 3 patches"),
        ({"beta": {"young": 1}}, "no value for the group 'old'"),
        ({"beta": {"4": 1}}, "no patch '4'"),
        ({"initial.I": 300}, "300 people in patch '3', group 'old', whose population is 200"),
        ({"initial.S": 10}, "Leave S out"),
        ({"beta": [1, 2, 3], "time.end": "9 * beta"}, "same in every group and patch"),
        ({"interventions": [{"scale": {"beta": 0}, "groups": ["olde"]}]}, "(?s)no group 'olde'.*'old'"),
        ({"interventions": [{"scale": {"school": 0}}]}, "not a parameter or a layer"),
        (
            {"model.transitions.infection": "S -> I: beta * S * (I / N) ** 2"},
            "'infection' has no contact term",
        ),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    with pytest.raises(surto.SurtoError, match=message):
        both().replace(changes)


def test_what_needs_a_structure_or_its_absence_is_refused_by_name():
    with pytest.raises(surto.SurtoError, match=r"is for \[groups\]"):
        sir({"S": [1, 2]})
    with pytest.raises(surto.SurtoError, match=r"no \[groups\]"):
        sir({"S": 1}, interventions=[move("S", "R", count=1, at=1, groups=["old"])])
    with pytest.raises(surto.SurtoError, match=r"has \[patches\] and \[groups\]"):
        surto.exact(both())
    with pytest.raises(surto.SurtoError, match="'population' is reserved"):
        own(["population -> : 1"], {"population": 1}, 1).replace({"groups.count": 2})


def test_contacts_that_are_far_from_reciprocal_get_a_warning_and_can_be_balanced():
    lopsided = both().replace({"groups.contacts": [[1, 6], [0.5, 1]]})
    assert "groups.balance" in lopsided._resolved.system.warnings[0]
    balanced = lopsided.replace({"groups.balance": True})._resolved.system
    assert balanced.structure.layers["contacts"] == pytest.approx(np.array([[1, 19 / 6], [19 / 4, 1]]))
    assert not balanced.warnings


def test_a_scenario_and_its_result_outlive_the_files():
    scenario = towns()
    Path("people.csv").unlink()
    Path("flows.csv").unlink()
    surto.solve(scenario.replace({"patches.commuting.share": 0.5})).save("curve.nc")
    opened = surto.open("curve.nc")
    assert list(opened.summary()["patches"]) == ["01000", "02000", "04000"] and opened.plot("heat_map").axes


@pytest.mark.skipif("SURTO_TEST_DATA" not in os.environ, reason="SURTO_TEST_DATA is not set")
def test_the_published_commuting_table_is_read_as_pandas_reads_it():
    people, flows = sorted(Path(os.environ["SURTO_TEST_DATA"], "mobility").glob("*.csv"))
    scenario = towns(populations=people, mobility=flows)
    codes = list(pd.read_csv(people, dtype=str).subpop)
    table = pd.read_csv(flows, dtype={"ori": str, "dest": str}).pivot(
        index="ori", columns="dest", values="amount"
    )
    assert flows_of(scenario) == pytest.approx(table.loc[codes, codes].fillna(0).values)


@pytest.mark.parametrize("cell", ["about 100", "#DIV/0!", "inf", "unknown"])
def test_a_first_row_with_no_number_is_not_taken_for_the_header(cell):
    Path("towns.csv").write_text(f"town,population\nA,{cell}\nB,200\nC,300\n")
    with pytest.raises(surto.SurtoError, match=r"towns.csv:2: the entry of 'A'"):
        sir({"I": 1}, patches={"populations": "towns.csv"})


def test_an_accent_apart_from_its_letter_is_the_same_label():
    assert ages(AGES.replace("0-4", "bebe\u0302s"), MATRIX.replace("0-4", "bebês")) == ages(
        AGES.replace("0-4", "bebês"), MATRIX.replace("0-4", "bebês")
    )
