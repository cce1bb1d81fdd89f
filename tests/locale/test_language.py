import re
from pathlib import Path

import pytest

import surto
from surto.cli.main import execute
from surto.locale.language import Language, language
from surto.reports.page import FIGURES

PT = language("pt")
SAMPLES = Path(__file__).parent.parent / "samples"


@pytest.mark.parametrize(
    ("english", "portuguese"),
    [
        ("1,234.5", "1.234,5"),
        ("CI 1,000 to 2,000.5", "IC 1.000 a 2.000,5"),
        ("0.5, 1", "0,5; 1"),
        ("Duration (weeks)", "Duração (semanas)"),
        ("'v1.5' does nothing within the time span.", "'v1.5' não tem efeito dentro do período."),
        ("S_1.5 and other words", "S_1.5 and other words"),
    ],
)
def test_numbers_change_their_marks_and_a_users_words_stay(english, portuguese):
    assert PT(english) == portuguese


def test_each_translation_places_every_value_and_every_caption_has_one():
    for english, portuguese in PT._phrases.items():
        holes = len(re.findall(r"\{[ntx]\}", english))
        assert sorted(map(int, re.findall(r"\{(\d)\}", portuguese))) == list(range(1, holes + 1)), english
    assert all(caption in PT._phrases for kind in FIGURES.values() for caption in kind.values())


@pytest.mark.parametrize(
    "name", ["paths", "averted", "sweep-runs", "sensitivity", "solvers", "fit", "structure", "network"]
)
def test_a_report_leaves_no_phrase_in_english(name, monkeypatch):
    left, translate = set(), Language.__call__

    def watched(self, text):
        found = translate(self, text)
        if found == text and re.search(r"[A-Za-z]{2}.* [a-z]{3}|^[A-Z][a-z]{3}", text):
            left.add(text)
        return found

    monkeypatch.setattr(Language, "__call__", watched)
    html = surto.report(surto.open(SAMPLES / f"{name}-1.nc"), lang="pt")
    assert 'lang="pt"' in html and "São João" in html
    assert {text for text in left if not text.startswith("beta, ")} <= PT._phrases.keys()  # the swept keys


def test_the_command_prints_and_reports_in_portuguese(capsys):
    assert execute(["solve", "measles-ilha-grande", "--lang", "pt", "--out", "out"]) == 0
    assert re.search(r"Tamanho final +206,7", capsys.readouterr().out)
    assert "Tempo (dias)" in Path("out/curves.svg").read_text("utf-8")
    assert execute(["solve", "sir", "--lang", "fr", "--out", "other"]) == 2 and not Path("other").exists()


def test_a_report_refuses_what_does_not_belong_together():
    curve, runs = surto.solve("sir"), surto.simulate("town", runs=2)
    for results, cause in (((), "one or more"), ((curve, curve), "each kind"), ((curve, runs), "different")):
        with pytest.raises(surto.SurtoError, match=cause):
            surto.report(*results)
