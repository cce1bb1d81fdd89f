from pathlib import Path

import pytest

import surto
from surto import SurtoError

SAMPLE = Path(__file__).parent.parent / "samples" / "scenario-1.toml"
TEXT = SAMPLE.read_text("utf-8")


def refusal(old, new):
    assert old in TEXT
    Path("flu.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(SurtoError) as caught:
        surto.load("flu.toml")
    return str(caught.value)


def test_format_1_opens_whole_and_equals_its_python_twin():
    loaded = surto.load(SAMPLE)
    assert (loaded.title, loaded.outbreak_threshold) == ("Gripe em São João", 15)
    assert loaded._resolved.system.times.tolist() == [
        2,
        22,
        42,
        62,
    ] and loaded._resolved.system.initial.tolist() == [99, 1, 0]
    assert loaded._resolved.system.constants == {"R0": 2.5, "gamma": 0.2, "beta": 0.5}
    keys = ("title", "model", "parameters", "initial", "time", "outbreak_threshold")
    twin = surto.Scenario(**{key: getattr(loaded, key) for key in keys})
    assert twin == loaded


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_a_file_reads_the_same_however_it_was_saved(encoding, ending):
    Path("flu.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert surto.load("flu.toml") == surto.load(SAMPLE)


def test_a_greek_key_needs_no_quotes():
    Path("flu.toml").write_text(TEXT.replace("beta", "β"), "utf-8")
    assert surto.load("flu.toml")._resolved.system.constants["β"] == 0.5


def test_an_error_says_where_what_and_what_to_do():
    assert refusal("R: gamma", "R: gama").splitlines() == [
        "flu.toml:13: unknown name 'gama' in transition 'recovery'",
        '    recovery = "I -> R: gama * I"',
        "                        ^^^^",
        "Did you mean 'gamma'?",
    ]


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("R0 = 2.5", "R0 = 2,5", 16, "point, not a comma: 2.5"),
        ("R0 = 2.5", 'R0 = "2,5"', 16, "point, not a comma: 2.5"),
        ("R0 = 2.5", "R0 = nan", 16, "must be a finite number"),
        ("R0 = 2.5", "R0 = true", 16, "must be a number"),
        ("R0 = 2.5", 'R0 = "beta"', 16, "in a circle"),
        ("R0 = 2.5", "R0 = 2.5\nR0 = 3", 17, "only once"),
        ("R0 = 2.5", "R0 = 2.5\nmu = 1", 17, "'mu' is not used"),
        ("R0 = 2.5", "R0 = 2.5\nS = 1", 17, "is a compartment"),
        ('"1 / 5"', "1 / 5", 17, 'need quotes: gamma = "1 / 5"'),
        ('"1 / 5"', '"1 / 0"', 17, "is infinite"),
        ('"1 / 5"', "“1 / 5”", 17, "straight quotes"),
        ('"1 / 5"', "\"open('x', 'w')\"", 17, "unknown function 'open'"),
        ("S = 99", "s = 99", 21, "Did you mean 'S'?"),
        ("S = 99", "S = -99", 21, "is negative"),
        ("S = 99", "S = 2e12", 21, "the limit is 10^12"),
        ("S = 99", "S = 10.000", 21, "Write 10000 or 10."),
        ('"1 / 5"', '"where(t < 2020-03-10, 1, 2)"', 17, "cannot hold a date"),
        ("S = 99", "S = 1,000", 21, "no thousands mark: 1000"),
        ("S = 99", 'S = "N - 1"', 21, "cannot depend on 'N'"),
        ("[initial]", "[inital]", 20, "Did you mean 'initial'?"),
        ("[time]", "[time", 24, "not valid TOML"),
        ("[time]", "[network]\n[time]", 24, "needs either edges or a graph"),
        ("start = 2", "start = 70", 26, "must come after"),
        ("step = 20", "step = 0", 27, "must be above 0"),
        ("step = 20", "step = 1e-9", 27, "output times; the limit"),
        ("step = 20", "stpe = 20", 27, "Did you mean 'step'?"),
        ('"day"', '"moon"', 28, "a unit of known length"),
        ("origin = 2020-03-05", "origin = 05/03/2020", 29, "year-month-day"),
        ("origin = 2020-03-05", "", 26, "no time.origin"),
        ("format = 1", "format = 2", 1, "Upgrade surto"),
    ],
)
def test_bad_files(old, new, line, message):
    text = refusal(old, new)
    assert text.startswith(f"flu.toml:{line}: ") and message in text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "'model' is missing"),
        (bytes(range(256)), "not a text file"),
        (b"#" * 2_000_000, "larger than the limit"),
    ],
    ids=["empty", "binary", "huge"],
)
def test_what_is_no_scenario(content, message):
    Path("flu.toml").write_bytes(content)
    with pytest.raises(SurtoError, match=f"^flu.toml: .*{message}"):
        surto.load("flu.toml")


def test_a_misspelt_name_gets_the_nearest_file_or_example():
    Path("outbreak.toml").touch()
    for name, meant in (("outbraek.toml", "outbreak.toml"), ("covid_rio", "covid-rio")):
        with pytest.raises(SurtoError, match=f"Did you mean '{meant}'"):
            surto.load(name)
