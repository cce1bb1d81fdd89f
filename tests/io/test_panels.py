"""The reader's `by`, `period`, `weeks`, `as_of` and `version`, against pandas."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surto
from surto.errors import SurtoWarning

pytestmark = pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")


def read(text, **options):
    Path("cases.csv").write_text(text if isinstance(text, str) else text.to_csv(index=False), "utf-8")
    return surto.read_cases("cases.csv", **options)


def days(counts, start="2024-01-03", **columns):
    return pd.DataFrame({"date": pd.date_range(start, periods=len(counts)), **columns, "cases": counts})


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.data())
def test_each_count_is_the_latest_version_that_was_known(data):
    cells = st.tuples(st.sampled_from(["01", "NA", "São Paulo"]), st.integers(0, 9), st.integers(0, 6))
    rows = data.draw(st.dictionaries(cells, st.integers(0, 999), min_size=4, max_size=40))
    start = pd.Timestamp("2024-02-25")
    frame = pd.DataFrame(
        [
            (start + pd.Timedelta(days=t + lag), start + pd.Timedelta(days=t), place, n)
            for (place, t, lag), n in rows.items()
        ],
        columns=["issued", "date", "location", "value"],
    )
    as_of = data.draw(st.sampled_from(sorted(frame["issued"])))
    found = read(frame, by="location", version="issued", as_of=as_of).to_pandas()["cases"].dropna()
    expected = (
        frame[frame["issued"] <= as_of].sort_values("issued").groupby(["location", "date"])["value"].last()
    )
    assert found.to_dict() == expected.to_dict()


@pytest.mark.parametrize(("weeks", "rule"), [(None, "W-SAT"), ("cdc", "W-SAT"), ("iso", "W-SUN")])
@pytest.mark.parametrize("cumulative", [False, True])
def test_weeks_are_whole_and_an_unfinished_one_is_left_out(weeks, rule, cumulative):
    frame = days(np.arange(30) ** 2)
    expected = frame.set_index("date")["cases"].resample(rule).sum(min_count=7).dropna()
    result = read(
        frame.assign(cases=frame["cases"].cumsum()) if cumulative else frame,
        period="week",
        weeks=weeks,
        cumulative=cumulative,
    )
    assert result.to_pandas()["cases"].to_dict() == expected.shift(-6, "D").to_dict()
    assert "of its 7 days, and is left out" in " ".join(result.summary()["notes"])


def test_a_week_with_a_missing_day_is_missing_unless_a_running_total_covers_the_day():
    frame = days(np.full(28, 10), "2024-01-07")
    assert read(frame.drop(9), period="week").data["cases"].fillna(-1).values.tolist() == [70, -1, 70, 70]
    totals = frame.assign(cases=frame["cases"].cumsum() - 10).drop([9, 20])
    found = read(totals, period="week", cumulative=True).data["cases"]
    assert found.fillna(-1).values.tolist() == [60, 70, -1, -1]


@pytest.mark.parametrize(
    ("text", "totals"),
    [
        ("SE,cases\n202401,5\n202402,6\n202413,1\n", {"2024-01-12": 5, "2024-01-13": 11}),
        ("week_start,cases\n2023-12-31,5\n2024-01-07,6\n2024-01-14,1\n", {"2024-01-12": 5, "2024-01-13": 11}),
        ("date,cases\n2024-01-06,5\n2024-01-13,6\n2024-01-20,1\n", {"2024-01-12": 5, "2024-01-13": 11}),
    ],
)
def test_a_week_is_known_only_once_it_is_over(text, totals):
    assert {day: read(text, as_of=day).summary()["total"] for day in totals} == totals


def test_weeks_settles_what_the_numbers_of_weeks_mean():
    text = "period,cases\n202101,5\n202102,6\n"
    firsts = [read(text, weeks=weeks).summary()["first"] for weeks in ("cdc", "iso")]
    assert firsts == ["2021-01-03", "2021-01-04"]


def test_nothing_after_as_of_changes_what_is_read():
    frame = pd.concat(
        [days([9, 4, 7, 8, -6, 3], place=place) for place in "AB"] + [days([5], "2024-01-08", place="C")]
    )
    result = read(frame, by="place", as_of="2024-01-06")
    assert result.data["cases"].values.tolist() == [[9, 4, 7, 8]] * 2 and not result.summary()["warnings"]


def test_each_place_is_checked_for_double_counting_by_itself():
    wide = "province,country,2020-03-01,2020-03-02,2020-03-03\n"
    wide += ",Brazil,1,2,3\nHubei,China,5,6,7\nHunan,China,1,1,2\n"
    assert read(wide, by="country").data["cases"].values.tolist() == [[1, 2, 3], [6, 7, 9]]
    with pytest.raises(surto.SurtoError, match=r"China: 2020-03-01 has 3 rows.*counted twice"):
        read(wide + ",China,6,7,9\n", by="country")


def test_a_place_with_no_count_gets_a_note_and_the_others_go_on():
    text = "date,town,cases\n2024-01-01,A,1\n2024-01-02,A,2\n2024-01-01,B,\n2024-01-02,C,4\n2024-01-02,,9\n"
    summary = read(text, by="town").summary()
    assert {place: x["total"] for place, x in summary["places"].items()} == {"A": 3, "C": 4}
    assert (
        "Left out, with no count: B." in summary["notes"] and "1 rows have no town" in summary["warnings"][0]
    )


def test_a_place_in_another_letter_case_is_the_same_place():
    text = "date,town,cases\n2024-01-01,Ipira,1\n2024-01-02,IPIRA ,2\n2024-01-02,Ipirá,4\n"
    assert {name: x["total"] for name, x in read(text, by="town").summary()["places"].items()} == {
        "Ipira": 3,
        "Ipirá": 4,
    }


def test_working_days_alone_make_no_week():
    with pytest.raises(surto.SurtoError, match="no week has a count for each of its 7 days"):
        read(days([5] * 40).query("date.dt.day_of_week < 5"), period="week")


def test_a_line_list_has_zeros_for_each_place_over_the_whole_span():
    text = "id,onset,town\n1,2024-01-01,A\n2,2024-01-03,B\n3,2024-01-03,B\n4,2024-01-04,A\n"
    assert read(text, by="town").data["cases"].values.tolist() == [[1, 0, 0, 1], [0, 0, 2, 0]]


def test_the_same_fault_in_many_places_is_one_warning():
    frame = pd.concat([days([3, -1, 4], place=f"P{k}") for k in range(9)])
    with pytest.warns(
        SurtoWarning, match=r"\(and likewise P., P., P., P., P. and 3 more\): negative"
    ) as caught:
        read(frame, by="place")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "twon"}, "Did you mean 'town'"),
        ({"by": "date", "time": "date", "value": "cases"}, "has another role"),
        ({"by": "town", "version": "note", "time": "date"}, r"cases.csv:3: 'soon' in 'note' is not a time"),
        ({"by": "town", "time": "date", "as_of": "01/02/2024"}, "as_of must be a date such as"),
        ({"by": "town", "time": "date", "as_of": "2023-01-01"}, "no count is known by 2023-01-01"),
        ({"by": "town", "time": "date", "period": "week"}, "no whole week"),
        ({"period": "month"}, "week"),
    ],
)
def test_a_faulty_option_is_refused(options, message):
    with pytest.raises(surto.SurtoError, match=message):
        read("date,town,cases,note\n2024-01-01,A,1,2024-01-02\n2024-01-02,A,2,soon\n", **options)


CELLS = st.sampled_from(
    ["", "NA", "A", "B", "0", "7", "-3", "1.5", "2024-01-01", "2024-01-09", "2024-W02", "Total"]
)


@settings(max_examples=250, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 19), st.integers(0, 3), CELLS), max_size=5),
    st.fixed_dictionaries(
        {}, optional={"period": st.just("week"), "as_of": st.just("2024-01-08"), "cumulative": st.just(True)}
    ),
    st.sampled_from([{}, {"version": "issued"}]),
)
def test_a_damaged_table_is_read_or_refused(damage, options, version):
    rows = [
        [f"2024-01-{day:02}", town, str(day), f"2024-01-{day + 1:02}"]
        for day in range(6, 16)
        for town in "AB"
    ]
    for row, column, cell in damage:
        rows[row][column] = cell
    with suppress(surto.SurtoError):
        text = "date,town,cases,issued\n" + "\n".join(map(",".join, rows))
        result = read(text, by="town", time="date", **options, **version)
        assert not (result.data["cases"] < 0).any() and repr(result)
