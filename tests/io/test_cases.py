"""Each quirk of the agencies' files, in a small file of our own."""

import csv
import datetime
import gzip
import io
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surto
from surto import SurtoError, limits
from surto.cli.main import execute
from surto.locale import Message
from surto.locale.attributes import read_messages

NAN = float("nan")


def read(content, **options):
    Path("f.csv").write_bytes(content if isinstance(content, bytes) else content.replace("|", "\n").encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return surto.read_cases("f.csv", **options)


def holds(result, cases, first=None, warning=None):
    summary = result.summary()
    np.testing.assert_array_equal(result.data.cases, cases)
    assert first in (None, summary["first"])
    assert warning in " ".join(summary["warnings"]) if warning else not summary["warnings"]


PT = "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro".split()  # noqa: SIM905
DATES = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y"),
    *("%a, %d %b %Y", "%Y-%m-%dT00:00:00Z", "%d/%m/%Y 00:00", "%d de {month} de %Y", "%d/{month:.3}/%Y"),
]


@given(
    first=st.dates(datetime.date(1990, 1, 1), datetime.date(2040, 1, 1)),
    counts=st.lists(st.integers(0, 10**7), min_size=20, max_size=30),
    form=st.sampled_from(DATES),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(["", ",", ".", " ", "\u00a0", "'"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    flags=st.sets(
        st.sampled_from(["title", "notes", "blank", "reversed", "upper", "wide", "gzip", "quoted"])
    ),
)
def test_a_file_saved_in_any_ordinary_way_reads_the_same(
    first, counts, form, separator, mark, encoding, ending, flags
):
    counts = [*counts, 1_234_567]
    days = [first + datetime.timedelta(k) for k in range(len(counts))]
    days = [day.strftime(form.format(month=PT[day.month - 1])) for day in days]
    pairs = list(zip(days, (f"{count:,}".replace(",", mark) for count in counts), strict=True))
    pairs = pairs[::-1] if "reversed" in flags else pairs
    rows = [
        ["Região", "Data", "Casos"],
        *([place, *pair] for pair in pairs for place in ("São Paulo", "Pará")),
    ]
    if "wide" in flags:
        days, texts = zip(*pairs, strict=True)
        rows = [["Região", *days], ["Pará", *texts], ["São Paulo", *texts]]
    rows[0] = [name.upper() for name in rows[0]] if "upper" in flags else rows[0]
    rows[2:2] = [[], [""] * 3] * ("blank" in flags)
    rows[:0] = [["Boletim nº 12; casos, por dia"], ["Atualizado:", "2041-01-01"], []] * ("title" in flags)
    rows += [[], ["Fonte: SINAN, 2041"]] * ("notes" in flags)
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if "quoted" in flags else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting).writerows(rows)
    content = text.getvalue().encode(encoding)
    found = read(gzip.compress(content) if "gzip" in flags else content, where={"regiao": "sao paulo"})
    assert found.data.cases.values.tolist() == counts and found.summary()["first"] == str(first)


@pytest.mark.parametrize(
    ("text", "options", "cases", "first"),
    [
        ("day,in_bed|1,3|2,8|3,26", {}, [3, 8, 26], 1),
        ("2020-03-01,3|2020-03-02,8", {}, [3, 8], "2020-03-01"),
        ("1 3|2 8|3 26", {}, [3, 8, 26], 1),
        ("sep=;|t;cases|0;1,5|0,5;2", {}, [1.5, 2], 0),
        ("date,cases|(day),(people)|2020-03-01,3|2020-03-02,8|Total,11", {}, [3, 8], "2020-03-01"),
        ("date,cases|2020-03-01,3|date,cases|2020-03-02,8", {}, [3, 8], "2020-03-01"),
        ("Data,Casos|43891,3|43892,8", {}, [3, 8], "2020-03-01"),
        ("date,cases|01/02/2020,3|02/02/2020,8", {"dates": "day-first"}, [3, 8], "2020-02-01"),
        ("date,cases|01/02/2020,3|01/03/2020,8", {"dates": "month-first"}, [3, 8], "2020-01-02"),
        ("SE,casos|202052,1|202053,2|202101,3", {}, [1, 2, 3], "2020-12-20"),
        ("week,cases|2020-W53,1|2021-W01,2", {}, [1, 2], "2020-12-28"),
        ("ano,semana,casos|2014,53,1|2015,1,2", {}, [1, 2], "2014-12-28"),
        ("semana,casos|SE 01,1|SE 02,2", {"year": 2013}, [1, 2], "2012-12-30"),
        ("mês,casos|jan/2020,1|fev/2020,2|mar/2020,4", {}, [1, 2, 4], "2020-01-01"),
        ("date,cases|2020-01-31,1|2020-02-29,2|2020-03-31,4", {}, [1, 2, 4], "2020-01-31"),
        ("place,1,2,3,4|a,5,0,7,9", {}, [5, 0, 7, 9], 1),
        ("t;cases|1;1.234|2;12", {"decimal": "comma"}, [1234, 12], 1),
        ("t;cases;R|1;1.234;1,5|2;12;.", {}, [1234, 12], 1),
        ("t;cases|1;9.220|2;12", {}, [9220, 12], 1),
        ("t,geo,cases|1,NA,4|1,,5|1,BR,6", {"where": {"GEO": "NA"}}, [4], 1),
        ("t,geo,cases|1,NA,4|1,,5|1,BR,6", {"where": {"geo": ""}}, [5], 1),
        ("t,geo,cases|1,AR,4|1,,5|1,BR,6", {"where": {"geo": ["AR", "BR"]}, "sum": True}, [10], 1),
        ("t,cod,cases|1,NA,4|1,33.0,5|1,35.0,6", {"where": {"cod": ""}}, [4], 1),
        ("t,cod,cases|1,,4|1,33.0,5|1,35.0,6", {"where": {"cod": 33}}, [5], 1),
        ('"t" "place" "cases"|1 "Rio, RJ" 3|2 "Rio, RJ" 8', {}, [3, 8], 1),
        ("Case No.,Onset|1,2020-03-13|2,2020-03-14|3,2020-03-15", {}, [1, 1, 1], "2020-03-13"),
        ("id,date,age|1,2020-03-13,25|2,2020-03-14,35", {}, [1, 1], "2020-03-13"),
        (",onset,sex|0,2020-03-13,M|1,2020-03-13,F|2,2020-03-15,F", {}, [2, 0, 1], "2020-03-13"),
        (",date,sick|0,2020-03-13,5|1,2020-03-14,9", {}, [5, 9], "2020-03-13"),
        ('"date" "cases"|"1" "2020-03-13" 3|"2" "2020-03-14" 8', {}, [3, 8], "2020-03-13"),
        ("t,total_cases|1,10|2,30|3,80|4,80|5,141", {}, [10, 20, 50, 0, 61], 1),
        ("year,month,day,cases|2020,3,31,4|2020,4,1,5", {}, [4, 5], "2020-03-31"),
        ("ISO_YEAR,ISO_WEEK,cases|2021,1,4|2021,2,5", {}, [4, 5], "2021-01-04"),
        ("Ano;Nov;Dez;Total|2019;-;2;2|Total;-;2;2", {}, [0, 2], "2019-11-01"),
        ("Entity,Year,Measles cases|A,2001,4|A,2002,5", {}, [4, 5], 2001),
        ("t,geo,cases|1,NA,4|1,,5|1,BR,6", {"sum": True}, [15], 1),
        ("t,totalCases,newCases,deaths|1,4,4,0|2,9,5,1", {}, [4, 5], 1),
        ("t,casosAcumulados|1,4|2,9", {}, [4, 5], 1),
        ("t,a,b|1,4,7|2,9,8", {"value": 3, "cumulative": True}, [7, 1], 1),
        (
            "id,onset,age|a,2020-03-03,30|b,2020-03-01,41|c,2020-03-03,9|Source: us",
            {},
            [1, 0, 2],
            "2020-03-01",
        ),
        ("onset,age|2020-03-03,30|2020-03-01,41", {"line_list": True}, [1, 0, 1], "2020-03-01"),
    ],
)
def test_it_finds_what_it_can_and_options_settle_the_rest(text, options, cases, first):
    holds(read(text, **options), cases, first)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,cases|01/02/2020,3|02/02/2020,8", "f.csv:2: .*day or the month.*--dates day-first"),
        ("date,cases|13/02/2020,3|02/14/2020,8", "has the day first, and"),
        ("date,cases|2020-02-28,3|2020-02-30,8", "f.csv:3: .*no such day"),
        ("date,cases|2020-02-28,3|2O20-02-29,8|2020-03-01,1", "f.csv:3: '2O20-02-29' is not a time"),
        ("date,cases|2O20-02-28,3|2020-02-29,8|2020-03-01,1", "f.csv:2: '2O20-02-28' is not a time"),
        ("semana,casos|SE 01,1|SE 02,2", "no year.*--year"),
        ("SE,casos|201952,1|201953,2", "2019 has no week 53"),
        ("t,cases|202001,1|202002,2", "a week or a month"),
        ("t,cases|1,12|2,1.234", "f.csv:3: '1.234'.*--decimal comma"),
        ("t,cases,rate|1,12,0.5|2,1.234,0.7", "--decimal"),
        ("t,cases|1,12|2,<5|3,4", "f.csv:3: '<5' in 'cases' is not a number"),
        ("t,cases|1,12|2,1,234|3,4", "f.csv:3: this row has 3 cells"),
        ('t,note,cases|1,a,12|2,"b,3|3,c,4', "f.csv:3: a quote opens"),
        ("t,town,cases|1,,9|1,a,4|1,b,3", "total and its parts.*--where 'town='"),
        ("t,state,cases|1,TOTAL,9|1,RJ,4", "total and its parts.*--where 'state=TOTAL'"),
        ("t,place,cases|1,Brazil,9|1,RJ,4|1,SP,5", "one of them is the total"),
        ("t,kind,count|1,confirmed,9|1,deaths,4", "different things.*--where 'kind=confirmed'"),
        ("t,cases|1,9|2,4|2,4", "f.csv:4: 2 has 2 rows.*line 3.*--sum"),
        ("t,a,b|1,2,3|2,3,4", "may be in: a, b.*--value"),
        ("onset,death|2020-03-01,2020-03-05|2020-03-01,2020-03-09", "several columns hold times.*--time"),
        ("t,cases|1,NA|2,NA", "counts"),
        ("date,cases", "no rows"),
        ('"t" "deaths" "cases"|1 0 3|2  8|3 1 9', "f.csv:3: this row has 2 cells"),
        ("t,cases,tests|1,<5,100|2,8,200|3,<5,300", "'<5' in 'cases'"),
        ("t,cases,deaths|1,,1|2,,2", "'cases' has no counts"),
        ("id,t,region,n|1,1,N,25|2,1,S,35|3,2,N,45", "may be in: n.*--line-list"),
        ("week,cases|51,1|52,2|1,3|2,4", "f.csv:4: the times start again"),
        ("Flu 2019|week,cases|51,1|52,2|1,3|2,4", "f.csv:5: the times start again"),
        ("Updated 15/01/2021|week,cases|SE 1,1|SE 2,2", "no year"),
        ("date,cases|2020-03-13,3|2020-03-14,8||date,deaths|2020-03-15,1", "f.csv:5: another table"),
        (",Week,Cases|0,1-7 March 2020,3|1,8-14 March 2020,5", "is not a date"),
        ("t,place,cases|1,World,9|1,Brazil,4", "total and its parts"),
        ("date,cases|20-03-13,1|20-03-14,2|20-03-15,3", "the year may come first"),
        ("", "empty"),
        ("<!DOCTYPE html>|<p>404", "not a table"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_place_its_cause_and_its_cure(text, message):
    with pytest.raises(SurtoError, match="(?s)" + message):
        read(text)


def test_a_total_among_its_parts_is_seen_however_late_the_parts_come():
    states = "".join(f"{t},RJ,,9|" for t in range(9000))
    with pytest.raises(SurtoError, match="total and its parts"):
        read(f"t,state,codmun,cases|{states}5,RJ,330455,4")


def test_a_wrong_name_or_value_gets_a_suggestion():
    text = "t,state,cases|1,Bahia,2|1,Rio,3"
    for options, hint in [
        ({"value": "csaes"}, "'cases'"),
        ({"where": {"state": ["Rio", "Baia"]}}, "'Bahia'"),
    ]:
        with pytest.raises(SurtoError, match=f"Did you mean {hint}"):
            read(text, **options)


def test_a_gap_is_missing_and_not_zero():
    found = read("date,cases|2020-03-01,3|2020-03-02,|2020-03-05,0|2020-03-04,1")
    holds(found, [3, NAN, NAN, 1, 0], warning="missing, and not zero, at 2 of")
    assert (found.summary()["rows"], found.summary()["missing"]) == (3, 2)


def test_after_a_gap_in_running_totals_the_next_count_covers_it():
    found = read("t,place,cases|1,a,1|1,b,2|2,a,2|3,a,4|3,b,5|4,a,4|4,b,6", cumulative=True)
    holds(found, [3, NAN, 6, 1], warning="the next holds their cases")
    assert found.data.periods.values.tolist() == [1, 0, 2, 1]


def test_a_weekly_date_on_the_wrong_weekday_makes_no_gaps():
    days = [datetime.date(2020, 1, 5) + datetime.timedelta(7 * k - 4 * (k == 4)) for k in range(12)]
    found = read("date,cases|" + "".join(f"{day},5|" for day in days))
    holds(found, [5] * 12)
    assert "2020-01-29" in found.summary()["notes"][0]


def test_a_negative_correction_is_taken_from_the_counts_before_it_in_proportion():
    found = read("t,cases|1,50|2,40|3,10|4,-30|5,7")
    holds(found, [35, 28, 7, 0, 7], warning="negative corrections of 30 in all (4)")
    assert found.data.reported.values.tolist() == [50, 40, 10, -30, 7]


@given(st.lists(st.integers(0, 99), min_size=1, max_size=30))
def test_running_totals_that_fall_keep_their_last_value_and_give_no_negative_count(totals):
    found = read("t,cases|" + "".join(f"{t},{total}|" for t, total in enumerate(totals)), cumulative=True)
    assert found.data.cases.min() >= 0 and found.summary()["total"] == totals[-1]


def test_running_totals_that_are_read_as_new_get_a_warning():
    holds(
        read("t,cases|" + "".join(f"{t},{t * t}|" for t in range(12))),
        np.arange(12) ** 2,
        warning="--cumulative",
    )


def test_a_wide_table_of_weeks_gives_its_total_row_and_counts_those_with_no_week():
    text = "Período:2013|Local;Em Branco;Semana 01;Semana 02;Total|a;1;-;4;5|b;2;-;1;3|Total;3;-;5;8|Fonte"
    holds(read(text), [0, 5], "2012-12-30", "3 more have no week")
    holds(read(text, where={"local": "a"}), [0, 4], warning="1 more have no week")


def test_a_total_that_differs_from_the_rows_gets_a_warning():
    holds(read("t,cases|1,3|2,8|Total,99"), [3, 8], warning="total is 99, but its rows make 11")
    holds(read("t;casos|Em Branco/ign;9|1;-|2;8|Total;17"), [0, 8], warning="9 more have no time")


def test_a_short_running_total_with_a_fall_is_still_one():
    holds(
        read("t,total_cases|1,10|2,30|3,80|4,78|5,141"), [10, 19, 49, 0, 63], warning="negative corrections"
    )


def test_cases_with_no_date_are_counted_in_a_warning():
    holds(
        read("id,onset|a,2020-03-01|b,|c,2020-03-01|d,NA|e,2020-03-02"), [2, 1], warning="2 more have no day"
    )


def test_what_the_reader_says_stays_translatable_in_a_saved_result():
    read("t,place,total_cases|1,a,4|3,a,9|4,a,12", where={"place": "a"}).save("cases.nc")
    attrs = surto.open("cases.nc").data.attrs
    understood, notes, cautions = (read_messages(attrs, name) for name in ("understood", "notes", "warnings"))
    assert (len(understood), len(notes), len(cautions)) == (4, 1, 1)
    assert all(isinstance(text, Message) for text in (*understood.values(), *notes, *cautions))


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_a_spreadsheet_keeps_its_dates_numbers_and_row_numbers():
    day = datetime.date(2020, 2, 1)
    rows = [
        [],
        [None, "Report"],
        [None, "date", "code", "cases"],
        [None, day, 330455, 1.234],
        [None, day, 7, 2],
    ]
    holds(read(workbook(about=[["a"], ["b"]], data=rows), where={"code": 330455}), [1.234], "2020-02-01")
    with pytest.raises(SurtoError, match=r"(?s)several sheets.*--sheet"):
        read(workbook(a=rows, b=rows))
    with pytest.raises(SurtoError, match=r"f\.csv:6: 'x'"):
        read(workbook(a=rows, b=[*rows, [None, day, 8, "x"]]), sheet="B")


def test_archives_are_unpacked_and_damage_and_size_are_named(monkeypatch):
    text = b"t,cases\n" + b"".join(b"%d,7\n" % t for t in range(5000))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cases.csv", text)
    holds(read(file.getvalue()), [7] * 5000)
    for content in (gzip.compress(text), file.getvalue(), workbook(a=[[1, 2], [3, 4]])):
        with pytest.raises(SurtoError, match="damaged"):
            read(content[:-300])
    monkeypatch.setattr(limits, "TABLE_BYTES", 20_000)
    with pytest.raises(SurtoError, match="unpacked, is larger than the limit"):
        read(gzip.compress(text))


CELLS = [
    "",
    "date",
    "cases",
    "Total",
    "id",
    "semana",
    "ano",
    "1",
    "2",
    "-3",
    "1.234",
    "1,5",
    "202001",
    "2020",
    "1e999",
    "²",
]
CELLS += [
    "2020-03-01",
    "2020-03-02",
    "01/02/20",
    "13/02",
    "SE 5",
    "mar",
    "2020-W60",
    "9999-12-31",
    '"',
    "-",
    "43900",
]


@given(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=6),
    st.sampled_from([{}, {"time": 1}, {"time": 1, "value": 2, "sum": True}, {"line_list": True}]),
)
def test_any_table_gives_a_series_or_a_surto_error(rows, options):
    try:
        found = read("|".join(map(";".join, rows)), **options)
    except SurtoError as error:
        assert error.place.startswith("f.csv")
    else:
        assert json.dumps(found.summary(), allow_nan=False) and found.summary()["rows"] > 0 and repr(found)


def test_the_command_prints_what_it_understood_and_its_csv_reads_back(capsys):
    Path("f.csv").write_text("dia;uf;cod;casos\n13/03/2020;RJ;;4\n13/03/2020;RJ;1;1\n15/03/2020;RJ;;9\n")
    assert execute(["cases", "f.csv", "--where", "uf=RJ"]) == 2
    assert execute(["cases", "f.csv", "--where", "uf=RJ", "--where", "cod=", "--out", "clean.csv"]) == 0
    printed = capsys.readouterr()
    assert "dia: dates, day first" in printed.out and "█" in printed.out and "counted twice" in printed.err
    assert execute(["cases", "clean.csv", "--json"]) == 0
    expected = {"rows": 2, "first": "2020-03-13", "last": "2020-03-15", "total": 13}
    assert json.loads(capsys.readouterr().out).items() >= expected.items()
    assert execute(["cases", "clean.csv", "--out", "clean.csv"]) == 2
