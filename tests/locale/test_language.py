"""Translation: the catalogue is whole, messages survive being saved, and Portuguese reaches the user."""

import ast
import json
import pickle
import re
import string
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surto
from surto.cli.main import execute
from surto.locale import N_, _, join, translate, use_language, verbatim
from surto.locale.attributes import message_attributes, read_messages

import catalogues

SAMPLES = Path(__file__).parent.parent / "samples"
ENGLISH = re.compile(r"\b(the|of|and|is|are|with|which|that|not|than)\b(?!-)", re.IGNORECASE)
"""Common English words, but not within the name of an example such as ring-of-towns."""
CALLS = [
    (path.name, node)
    for path in catalogues.PACKAGE.rglob("*.py")
    if path != catalogues.PACKAGE / "locale" / "messages.py"
    for node in catalogues.marked_calls(path.read_bytes())
]


def fields(template):
    return {each[1:] for each in string.Formatter().parse(template) if each[1] is not None}


def forms(text):
    return [text] if isinstance(text, str) else list(text)


@pytest.mark.parametrize("code", catalogues.CATALOGUES)
def test_every_message_has_a_translation_with_the_same_fields(code):
    wanted = {(each.context, each.id) for each in catalogues.template() if each.id}
    catalogue = [each for each in catalogues.read(code) if each.id]
    assert wanted == {(each.context, each.id) for each in catalogue}, "Run make translations."
    assert [each.id for each in catalogue if each.fuzzy or not all(forms(each.string))] == []
    assert [x.id for x in catalogue if fields(forms(x.id)[-1]) != fields(forms(x.string)[-1])] == []


def test_each_template_is_a_literal_that_babel_finds_and_gets_just_its_fields():
    extracted = {text for each in catalogues.template() for text in forms(each.id)}
    assert len(CALLS) > 500
    for file, call in CALLS:
        template = call.args["gettext" in ast.unparse(call.func)]
        assert isinstance(template, ast.Constant) and template.value in extracted, (file, call.lineno)
        keywords = {each.arg for each in call.keywords}
        names = {name for name, spec, conversion in fields(template.value) if conversion is None}
        assert None in keywords or names - {"count"} == keywords - {"count"}, (file, call.lineno)


def test_numbers_change_their_marks_and_a_users_words_stay():
    with use_language("pt"):
        assert _("{runs:,} runs", runs=np.int64(1234567)) == "1.234.567 simulações"
        assert _("{name} at the end", name="S_1.5") == "S_1.5 no fim"
        assert _("{name} at the end", name="Final size {x}") == "Final size {x} no fim"
        assert translate("Final size") == "Final size"
    assert _("{runs:,} runs", runs=1234567) == "1,234,567 runs"


def test_a_message_is_english_until_it_is_translated_even_if_made_in_portuguese():
    with use_language("pt"):
        message = N_("Duration ({units})", units=N_("weeks"))
        assert (message, translate(message)) == ("Duration (weeks)", "Duração (semanas)")
        assert translate(pickle.loads(pickle.dumps(message))) == "Duração (semanas)"
    assert json.dumps(message) == '"Duration (weeks)"'


@given(st.text(), st.integers() | st.floats())
def test_a_message_comes_back_from_attributes_whatever_its_values(text, number):
    messages = {
        "a": [join("; ", [N_("{name} at the end", name=text), verbatim(text)])],
        "b": N_("sd {value}", value=number),
    }
    back = read_messages(message_attributes("notes", messages), "notes")
    assert back == messages
    with use_language("pt"):
        assert translate(back["a"][0]) == f"{text} no fim; {text}" and translate(back["b"]).startswith("dp ")


JSON = st.recursive(
    st.none()
    | st.integers()
    | st.sampled_from(["", "x", "{x}", "{x.__class__}", "{0}", "{", "{x:d}", "{x!q}"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "y"]), inner),
)


@given(st.data())
def test_damaged_templates_leave_the_english_as_it_was(data):
    damage = json.dumps(data.draw(JSON)) + data.draw(st.sampled_from(["", "", "]"]))
    assert read_messages({"warnings": '["a doubt"]', "warnings_messages": damage}, "warnings") == ["a doubt"]


@pytest.mark.parametrize(
    "name", ["paths", "averted", "sweep-runs", "sensitivity", "solvers", "fit", "structure", "network"]
)
def test_a_report_of_an_older_file_has_english_only_in_what_that_file_recorded(name):
    result = surto.open(SAMPLES / f"{name}-1.nc")
    html = surto.report(result, lang="pt")
    assert 'lang="pt"' in html and "São João" in html
    text = re.sub(r"<style>.*?</style>|<pre>.*?</pre>|<[^>]*>", " ", html, flags=re.DOTALL).replace(
        "&#39;", "'"
    )
    for recorded in result.summary()["warnings"] + result.summary().get("notes", []):
        text = text.replace(recorded, "")
    assert not ENGLISH.search(text)


def test_the_command_prints_and_reports_in_portuguese(capsys):
    assert execute(["solve", "measles-ilha-grande", "--lang", "pt", "--out", "out"]) == 0
    assert re.search(r"Sarampo na Ilha Grande.*Tamanho final +206,7", capsys.readouterr().out, re.DOTALL)
    assert "Tempo (dias)" in Path("out/curves.svg").read_text("utf-8")
    assert execute(["solve", "sir", "--lang", "fr", "--out", "other"]) == 2 and not Path("other").exists()
    assert execute(["solve", "sir"]) == 0 and "Final size" in capsys.readouterr().out


def test_a_warning_is_portuguese_on_the_screen_and_in_a_later_report_but_english_in_json(capsys):
    line = ["solve", "sir", "--method", "euler", "--dt", "8", "--lang", "pt", "--json", "--out", "warned.nc"]
    assert execute(line) == 0
    out, err = capsys.readouterr()
    assert err.startswith("aviso: ") and not ENGLISH.search(err)
    assert ENGLISH.search(json.loads(out)["warnings"][0])
    html = surto.report(surto.open("warned.nc"), lang="pt").replace("&#39;", "'")
    assert err.splitlines()[0].removeprefix("aviso: ") in html


@pytest.mark.parametrize(
    "line",
    [
        "solve sir --set gama=1",
        "solve sir --set beta=1+",
        "solve sir --set time.end=-1",
        "solve nothing.toml",
        "simulate sir --runs 0,5",
        "simulate small-world --method tau",
        "exact ring-of-towns",
        "sweep sir --vary beta=1:2",
        "fit sir",
        "cases nothing.csv",
        "show sir --set model=sri",
        "export ring-of-towns --sbml",
        "new x.toml --from mesles",
    ],
)
def test_errors_are_in_portuguese(line, capsys):
    assert execute([*line.split(), "--lang", "pt"]) == 2
    portuguese = capsys.readouterr().err
    assert execute(line.split()) == 2
    assert portuguese != capsys.readouterr().err and not ENGLISH.search(portuguese)


def test_the_examples_have_portuguese_titles(capsys):
    assert execute(["examples", "--lang", "pt"]) == 0
    out = capsys.readouterr().out
    assert "Peste em Eyam, 1666" in out and not ENGLISH.search(out)
