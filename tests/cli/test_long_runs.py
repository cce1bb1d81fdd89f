"""What `run` and `simulate` say and do about long work. The estimates are counts of work, never timings."""

import json

import numpy as np
import pytest

import surto
from surto.analysis.simulate import check_options
from surto.cli import long_runs
from surto.cli.main import execute
from surto.engines.stochastic import run_record
from surto.engines.stochastic.workload import workload_of
from surto.execution.estimate import WorkEstimate, rough_duration
from surto.tables import terminal

from scenarios import builtin, simulator_for
from structures import both, sir


def steps_taken(scenario, algorithm):
    simulator = simulator_for(scenario._resolved.system, algorithm, 1)
    batch = simulator.new_batch(0, *simulator.arrays(8), 0, lambda done: None)
    simulator.engine.advance(batch)
    return batch.runs[:, run_record.STEPS].mean()


def test_the_workload_counts_the_events_of_stages_and_of_migration_and_the_leaps():
    staged = sir({"S": 9000, "I": 1000}, 100, stays={"recovery": {"shape": 4}})
    for scenario, algorithm in ((staged, "direct"), (both(beta=0.5).replace({"initial.I": 20}), "lanes")):
        work = workload_of(scenario._resolved.system, lambda done: None)
        assert work.total == pytest.approx(steps_taken(scenario, algorithm), rel=0.03)
    city = sir({"S": 10**7, "I": 100}, 300, beta=0.5)
    leaps = workload_of(city._resolved.system, lambda done: None).leaps(lambda length, expected: 2 * length)
    assert 1 / 3 < leaps / steps_taken(city, "leaps") < 3


def shortened(scenario, runs=1000, may_drop_runs=True, threads=None):
    options = check_options(runs, 1, "ssa", "outcomes", threads)
    ensembles = long_runs.Ensembles(scenario._resolved, True, False, lambda done: None)
    chosen, note = long_runs.shortened(ensembles, options, may_drop_runs)
    return chosen.method, chosen.runs, note


def test_long_runs_give_way_to_tau_or_to_fewer_runs_whatever_the_machine():
    towns = {"populations": [10**5] * 300, "layout": "ring", "commuting": {"share": 0.1}}
    country, network = (
        sir({"I": 10}, 100, patches=towns),
        surto.load("small-world").replace({"network.nodes": 10**5}),
    )
    assert shortened(surto.load("covid-rio")) == ("ssa", 1000, None)
    method, runs, note = shortened(country)
    assert method == "tau" and runs == 1000 and "so they are made by tau-leaping" in note
    assert shortened(country, threads=64) == shortened(country, threads=1) == (method, runs, note)
    assert shortened(country, may_drop_runs=False)[:2] == ("tau", 1000)
    suppressed = country.replace({"interventions": [{"start": 0, "scale": {"beta": 0.01}}]})
    assert shortened(suppressed)[0] == "tau"  # Its own runs are quick, but those without it are not.
    method, runs, note = shortened(network, 10**4)
    assert method == "ssa" and 10 < runs < 10**4 and f"only {runs:,} are made" in note
    assert shortened(network, 10**4, may_drop_runs=False) == ("ssa", 10**4, None)


def test_a_scenario_that_fails_has_no_estimate():
    faulty = builtin("sir", {"S": 9, "I": 1}, 9, beta=-1, gamma=1)
    estimate = WorkEstimate(faulty._resolved, lambda done: None)
    assert np.isnan(estimate.core_seconds(check_options(9, 1, "ssa", "paths", 1)))


@pytest.fixture
def impatient(monkeypatch):
    """Make a tenth of a second count as long."""
    monkeypatch.setattr(long_runs, "LONG_SECONDS", 0.1)
    monkeypatch.setattr(long_runs, "_NOTABLE_SECONDS", 0.01)


CITY = ["covid-rio", "--set", "time.step=10", "--set", "initial.I=10", "--seed", "1", "--json"]


def test_run_says_in_one_line_what_it_changed_and_the_result_and_the_report_agree(
    impatient, capsys, tmp_path
):
    assert execute(["run", *CITY, "--out", "out"]) == 0
    printed, said = capsys.readouterr()
    summary = json.loads(printed)
    (line,), simulated = said.splitlines(), summary["simulate"]
    assert simulated["method"] == "tau" and f"so {simulated['runs']:,} are made by tau-leaping" in line
    note = line.removeprefix("note: ")
    assert note in summary["notes"] and note in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("command", [["simulate"], ["run", "--method", "ssa", "--out", "out"]])
def test_exact_runs_that_were_asked_for_stay_exact_and_get_an_estimate_and_a_hint(impatient, capsys, command):
    assert execute([*command, *CITY, "--runs", "200", "--threads", "1"]) == 0
    printed, said = capsys.readouterr()
    summary = json.loads(printed).get("simulate", json.loads(printed))
    assert (summary["method"], summary["runs"]) == ("ssa", 200)
    assert said.startswith("note: 200 runs will take roughly") and "--method tau" in said


def test_quick_work_says_nothing(capsys):
    assert execute(["simulate", "town", "--json"]) == 0 and not capsys.readouterr().err


def test_with_no_terminal_progress_is_a_line_each_time_the_wait_has_doubled(monkeypatch, capsys):
    clock = iter(range(200))
    monkeypatch.setattr(terminal, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with terminal.progress_bar("Simulating") as progress:
        for second in range(1, 101):
            progress(second / 100)
    assert capsys.readouterr().err.splitlines() == [
        f"Simulating: {n}% done after {n} s" for n in (16, 33, 67)
    ]


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(12.2, "12 seconds"), (47, "50 seconds"), (100, "2 minutes"), (7000, "2 hours"), (1e6, "12 days")],
)
def test_a_duration_is_rounded_in_its_own_unit(seconds, text):
    assert rough_duration(seconds) == text
