import base64
import csv
import json
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

import surto
from surto.cli.main import execute
from surto.model.expression import evaluate

VILLAGE = "measles-ilha-grande"


@pytest.fixture
def command(capsys):
    def call(*args, status=0):
        assert execute(list(args)) == status
        printed = capsys.readouterr()
        if status:
            assert not printed.out
            return printed.err
        return json.loads(printed.out, parse_constant=pytest.fail) if "--json" in args else printed.out

    return call


def test_run_prints_the_table_and_writes_a_report_that_needs_nothing_else(command):
    table = command("run", VILLAGE, "--seed", "1")
    assert re.search(r"Final size +206.7 +[\d.]+ +202\b", table) and "Major outbreak" in table
    folder = Path("surto-out", VILLAGE)
    page = (folder / "report.html").read_text("utf-8")
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * 4 and "206.7" in page
    assert surto.open(folder / "runs.nc").summary() == surto.simulate(VILLAGE, seed=1).summary()
    assert (folder / "outcomes.png").read_bytes().startswith(b"\x89PNG")


def test_json_has_the_promised_keys(command):
    curve = command("solve", VILLAGE, "--json", "--set", "R0=3", "--method", "rk4", "--dt", "0.1")
    assert curve.keys() >= {"R0", "Re", "herd_immunity_threshold", "peak", "peak_time", "final_size"}
    assert curve["R0"] == pytest.approx(3) and list(curve["final_state"]) == ["S", "I", "R"]
    runs = command("simulate", VILLAGE, "--json", "--runs", "1e2", "--seed", "7")
    assert (runs["runs"], runs["seed"], runs["censored"]) == (100, 7, 0) and 0 < runs[
        "outbreak_probability"
    ] < 1
    for name in ("final_size", "duration", "peak", "peak_time"):
        assert runs[name].keys() >= {"mean", "sd"} and runs["major"][name]["mean"] > runs[name]["mean"]


def test_exact_has_the_promised_keys_and_writes_its_tables(command):
    line = ["--part", "final_size", "--part", "duration", "--until", "I >= 50", "--out", "out", "--json"]
    law = command("exact", VILLAGE, *line)
    assert law["outbreak_probability"] == pytest.approx(0.65503938) and law["error_bound"] < 1e-9
    assert law["major"]["final_size"]["mean"] == pytest.approx(205.675835) and law["duration"]["sd"] > 0
    assert law["first_passage"]["condition"] == "I >= 50" and surto.open("out/exact.nc").summary() == law
    assert len(Path("out/exact_final_size.csv").read_text().splitlines()) == 1 + 221


def test_exact_prints_a_small_chain(command):
    line = ["exact", "sir", "--chain", "--set", "initial.I=1"]
    assert re.search(r"0,0,3 +8 +absorbing", command(*line, "--set", "initial.S=2"))
    assert len(command(*line, "--set", "initial.S=2", "--json")["states"]) == 9
    assert "at most 60 are printed" in command(*line, "--set", "initial.S=20", status=2)


def test_run_says_what_exact_left_out(command):
    found = command("run", VILLAGE, "--runs", "20", "--set", "beta=0.6 + sin(t) / 10", "--json")
    assert found["exact"] is None and "depends on t" in found["notes"][0]
    assert "Left out the exact answers" in Path(found["out"], "report.html").read_text("utf-8")


def test_run_marks_the_interventions_counts_what_they_avert_and_does_the_sweep(command):
    table = command("run", "vaccination", "--runs", "50", "--method", "tau", "--dt", "0.5", "--out", "out")
    assert (
        re.search(r"Infections averted +89,210 +[\d,]+\s+CI [\d,]+ to [\d,]+", table) and "The sweep" in table
    )
    page = Path("out/report.html").read_text("utf-8")
    curves = "".join(ElementTree.parse("out/curves.svg").getroot().itertext())
    assert "Infections averted" in page and "campaign" in curves and "Doing nothing" in curves
    assert surto.open("out/runs.nc").data.attrs["dt"] == 0.5
    assert len(Path("out/sweep_points.csv").read_text().splitlines()) == 1 + 9


def test_the_table_says_when_what_is_averted_may_only_be_delayed(command):
    assert "only be delayed" in command("solve", "rio-lockdown", "--averted", "--set", "time.end=180")
    assert "only be delayed" not in command("solve", "rio-lockdown", "--averted")


def test_sweep_takes_lists_ranges_and_cases(command):
    line = ["--vary", "beta=2,5/2,-1", "--vary", "initial.I=1:5:2", "--vary", "cases=[{gamma=1}]", "--json"]
    found = command("sweep", "town", *line)
    assert found["swept"] == ["gamma", "beta", "initial.I"] and found["failed"] == 2
    assert found["points"][3]["peak"] == pytest.approx(2336.8376) and found["points"][5]["peak"] is None
    assert Path("surto-out/town-sweep/sweep_map.png").exists()


def test_sensitivity_and_compare_write_their_figures(command):
    found = command("sensitivity", "town", "--vary", "beta=2:3", "--samples", "64", "--seed", "1", "--json")
    assert found["peak"]["total"]["beta"].keys() == {"value", "low", "high"}
    table = command("compare", "town", "--method", "euler", "--dt", "0.1", "--dt", "3")
    assert re.search(r"euler \(!\) +dt 3", table) and "Drift of N" in table
    for name in ("sensitivity/indices", "compare/work_precision"):
        assert Path(f"surto-out/town-{name}.svg").exists()


def test_json_has_null_for_what_is_undefined(command):
    found = command("run", VILLAGE, "--json", "--runs", "1", "--set", "gamma=0", "--set", "beta=0.0001")
    assert found["solve"]["R0"] is found["simulate"]["peak"]["sd"] is None
    assert found["simulate"]["major"]["peak"]["mean"] is None
    assert all(Path(found["out"], name).is_file() for name in found["files"])


def test_run_solves_what_it_cannot_simulate_and_says_so(command):
    assert command("run", "influenza", "--set", "initial.I=0.5", "--json")["simulate"] is None
    assert "no stochastic runs" in Path("surto-out/influenza/report.html").read_text("utf-8")


def test_a_title_stays_text(command):
    title = "=1+1 <script>x</script> $\\oops$ [/bold] {{ 7*7 }}"
    assert title in command("run", VILLAGE, "--runs", "20", "--set", f"title={title}", "--out", "out")
    page = Path("out/report.html").read_text("utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page and "{{ 7*7 }}" in page
    for image in re.findall(r'base64,([^"]+)', page):
        assert title in ElementTree.fromstring(base64.b64decode(image)).itertext()
    with Path("out/summary.csv").open(encoding="utf-8-sig") as file:
        assert dict(csv.reader(file))["solve.title"] == "'" + title
    assert "<script>" not in surto.open("out/curve.nc")._repr_html_()


def test_a_folder_is_rewritten_but_for_the_users_files(command):
    command("run", VILLAGE, "--runs", "20", "--out", "out")
    Path("out/notes.txt").write_text("mine")
    Path("out/trials.csv").write_text("mine too, under a name that only compare writes")
    command("solve", VILLAGE, "--out", "out")
    assert Path("out/notes.txt").read_text() == "mine" and Path("out/runs.nc").exists()
    assert not Path("out/outcomes.png").exists() and Path("out/trials.csv").exists()
    Path("out/curve.csv").write_text("edited")
    assert "curve.csv: surto did not write" in command("solve", VILLAGE, "--out", "out", status=2)
    assert Path("out/curve.csv").read_text() == "edited"


def test_new_writes_a_scenario_that_works_and_overwrites_nothing(command):
    command("new", "flu")
    shown = command("show", "flu.toml")
    assert "dI/dt  = beta * S * I / N - gamma * I" in shown and "beta/gamma" in shown
    assert "exists already" in command("new", "flu.toml", "--from", "town", status=2)
    command("new", "town.toml", "--from", "town")
    assert surto.load("town.toml") == surto.load("town")


def test_the_formula_of_r0_gives_its_value_for_every_example(command):
    for name in command("examples", "--json")["examples"].keys() - {"si"}:
        shown, system = command("show", name, "--json"), surto.load(name)._resolved.system
        if system.structure or system.individuals:  # whose R0 is not the model's alone
            assert shown["R0_formula"] is None
            continue
        values = {"N": system.initial.sum(), "sqrt": math.sqrt, **system.constants}
        values |= shown.get("disease_free", {})
        for parameter, tree in system.varying.items() if system.drift else ():
            values[parameter] = evaluate(tree, values | {"t": system.start})
        assert eval(shown["R0_formula"].replace("^", "**"), values) == pytest.approx(shown["R0"]), name


def test_show_gives_the_generated_code(command):
    assert "def rates(" in command("show", "seir", "--code")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run tonw", "Did you mean 'town'?"),
        ("run town --set beta", "not KEY=VALUE"),
        ("run town --set beta=0,5", "point, not a comma: 0.5"),
        ("run town --set bta=1", "Did you mean 'beta'?"),
        ("run town --set beta=-1", "'infection' is negative"),
        ("run town --method gillespie", "unknown method"),
        ("run town --runs 1,000", "no thousands mark"),
        ("run town --out x.nc", "writes a folder"),
        ("solve town --out x.xlsx", ".nc or .csv"),
        ("simulate town --runs 1e11 --keep paths", "GB of memory"),
        ("simulate town --sede 1", "--seed"),
        ("sweep town", "nothing to sweep"),
        ("sweep town --vary beta", "not KEY=VALUE"),
        ("sweep town --vary beta=1:2", "FROM:TO:POINTS"),
        ("sweep town --vary beta=1 --vary beta=2", "given twice"),
        ("run town --set sweep.bta=[1,2]", "Did you mean 'beta'?"),
        ("run rio-lockdown --set interventions.lockdown.end=50", "before it starts"),
        ("sensitivity town --vary beta=1:2:3", "two numbers"),
        ("compare town --dt x", "not a number"),
        ("new x --from nothing", "no example"),
    ],
)
def test_bad_input_has_status_2_and_writes_nothing(command, line, message):
    assert message in command(*line.split(), status=2)
    assert not list(Path().iterdir())


def test_fit_writes_a_report_and_a_scenario_that_runs(command):
    Path("boys.csv").write_text("day,in_bed\n1,3\n2,8\n3,26\n4,76\n5,225\n6,298\n7,258\n8,233\n")
    summary = command("fit", "boarding-school", "--data", "boys.csv", "--set", "fit.size=9", "--json")
    assert (
        summary.keys() >= {"estimates", "log_likelihood", "aic", "warnings"} and summary["observations"] == 8
    )
    command("fit", "boarding-school", "--out", "out")
    names = {path.name for path in Path("out").iterdir()}
    assert names >= {"report.html", "fit.png", "fit_residuals.png", "fit_profiles.png", "fit_counts.csv"}
    assert command("solve", "out/fitted.toml", "--json")["R0"] == pytest.approx(1.726641 / 0.541046, rel=1e-5)
    assert "no [fit] table" in command("fit", VILLAGE, status=2)


def test_run_does_the_scenarios_fit(command):
    found = command("run", "boarding-school", "--runs", "10", "--set", "fit.size=9", "--json")
    assert found["fit"]["estimates"].keys() == {"beta", "gamma"} and found["solve"]["R0"] == pytest.approx(3)
