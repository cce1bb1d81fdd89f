import ast
import pickle
import re
import tomllib
from pathlib import Path

import pytest
import tomli_w

import surto
from surto import web
from surto.locale import N_
from surto.locale.attributes import message_attributes
from surto.locale.catalogue import catalogue
from surto.web import answers, page, tasks, words, workers
from surto.web.sliders import sliders

SOURCES = [ast.parse(file.read_text("utf-8")) for file in Path(web.__file__).parent.glob("*.py")]
NODES = [node for source in SOURCES for node in ast.walk(source)]
VILLAGE = page.examples()["measles-ilha-grande"]


def test_it_calls_only_the_public_names_and_the_translations():
    modules = [node.module for node in NODES if isinstance(node, ast.ImportFrom)]
    modules += [each.name for node in NODES if isinstance(node, ast.Import) for each in node.names]
    assert {name.split(".")[1] for name in modules if name.startswith("surto.")} <= {"web", "locale"}
    reached = [(ast.unparse(node.value), node.attr) for node in NODES if isinstance(node, ast.Attribute)]
    assert {name for owner, name in reached if owner == "surto"} <= set(surto.__all__)
    assert {owner for owner, name in reached if name.startswith("_") and name != "_replace"} == {"self"}


def test_each_phrase_has_its_portuguese():
    calls = [x for x in NODES if isinstance(x, ast.Call) and ast.unparse(x.func) in ("_", "N_")]
    phrases = {call.args[0].value for call in calls}
    assert len(phrases) > 25
    assert {phrase for phrase in phrases if catalogue("pt").gettext(phrase) == phrase} == {"Chance"}
    for phrase in phrases:
        assert sorted(re.findall("{.*?}", phrase)) == sorted(
            re.findall("{.*?}", catalogue("pt").gettext(phrase))
        )


def test_an_unknown_language_is_english():
    for code, expected in (("pt", "1,5 mi"), ("fr", "1.5 M"), (None, "1.5 M")):
        with words.page_language(code):
            assert words.number(1.5e6) == expected


def test_an_error_from_a_worker_can_be_read_in_either_language():
    job = workers.WorkerPool().start(
        workers.Job("view", VILLAGE + "[patches]\ncount = 2001", {"time.end": 2}, 100)
    )
    assert job.ended.wait(120) and job.state == "refused" and "up to 2,000 patches" in str(job.error)
    with words.page_language("pt"):
        assert "até 2.000 localidades" in str(job.error)


def test_a_warning_from_a_worker_is_shown_in_the_pages_language(monkeypatch):
    def solve_with_warning(*arguments, solve=surto.solve, **options):
        result = solve(*arguments, **options)
        result.data.attrs |= message_attributes("warnings", [N_("Cancelled.")])
        return result

    monkeypatch.setattr(surto, "solve", solve_with_warning)
    view = pickle.loads(pickle.dumps(next(tasks.view(VILLAGE, {}, 100, lambda share: None))))
    with words.page_language("pt"):
        assert answers.notes(view) == [["warning", "Aviso: Cancelado."]]


@pytest.mark.parametrize("name", page.examples())
def test_every_slider_of_every_example_changes_it(name):
    scenario = surto.Scenario.from_toml(page.examples()[name])
    assert scenario == surto.load(name) == surto.Scenario.from_toml(scenario.to_toml())
    found = sliders(scenario)
    assert len(found) > 1
    for slider in found:
        assert slider.low <= slider.value <= slider.high and (slider.high - slider.low) / slider.step >= 20
        assert scenario.replace({slider.key: slider.value + slider.step}) != scenario


@pytest.mark.parametrize(
    "changes",
    [
        {"model": "file.xml"},
        {"model": {"file": "file"}},
        {"groups": {"populations": "file", "contacts": [[1]]}},
        {"groups": {"count": 1, "contacts": "file"}},
        {"groups": {"count": 1, "contacts": {"home": "file"}}},
        {"patches": {"populations": "file"}},
        {"patches": {"count": 2, "mobility": "file", "commuting": {"share": 0.1}}},
        {"network": {"edges": "file"}},
    ],
)
def test_a_scenario_given_as_text_names_no_file(changes):
    with pytest.raises(surto.SurtoError, match="cannot name a file"):
        surto.Scenario.from_toml(tomli_w.dumps(tomllib.loads(VILLAGE) | changes))


def test_too_many_patches_are_refused():
    with pytest.raises(surto.SurtoError, match="up to 2,000 patches"):
        next(tasks.view(VILLAGE + "[patches]\ncount = 2001", {"time.end": 2}, 100, lambda share: None))


def test_a_job_that_takes_too_long_is_killed_and_the_next_one_works(monkeypatch):
    pool = workers.WorkerPool()
    monkeypatch.setattr(workers, "MAX_SECONDS", 0.5)
    slow = pool.start(workers.Job("view", VILLAGE, {"initial.S": 10**11}, 10_000))
    assert slow.ended.wait(60) and slow.state == "too slow"
    monkeypatch.undo()
    quick = pool.start(workers.Job("read", VILLAGE))
    assert quick.ended.wait(120) and quick.value[1].value == pytest.approx(1 / 9.5)
