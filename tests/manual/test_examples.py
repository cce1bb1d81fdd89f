"""Every command and code block of the manual runs, each page in a folder of its own.

A block marked `console` or `py` is not run: it installs, serves until stopped, or needs a cluster.
"""

import json
import os
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import surto
from surto.cli.main import execute

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PUBLISHED = {
    "cases": {
        "states.csv": "surveillance/wcota*",
        "panel.csv": "surveillance/HIST*",
        "countries.csv": "surveillance/jhu*",
        "patients.csv": "surveillance/linelist*",
    },
    "forecasting-real-data": {
        "versions.csv.gz": "forecasts/flu_admissions_versions*",
        "final.csv": "forecasts/flu_admissions_final*",
        "2024-01-06-FluSight-ensemble.csv.gz": "forecasts/2024-01-06*",
        "brazil.csv.gz": "forecasts/covid_brazil*",
        "fortaleza.csv": "surveillance/infodengue*",
        "patients.csv": "surveillance/linelist*",
    },
    "fitting-rio": {"cases-brazil-states.csv": "surveillance/wcota*"},
    "structure-data": {"contacts": "contacts/*", "mobility": "mobility/*"},
}

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::surto.errors.SurtoWarning")]


def fetch(files):
    if files and "SURTO_TEST_DATA" not in os.environ:
        pytest.skip("SURTO_TEST_DATA is not set")
    for name, pattern in files.items():
        for file in Path(os.environ["SURTO_TEST_DATA"]).glob(pattern):
            shutil.copy(file, name if "." in name else file.name)
    if "states.csv" in files:
        pd.read_csv("panel.csv", sep=";", dtype=str).to_csv("panel.csv.gz", sep=";", index=False)
        pd.read_csv("patients.csv").to_excel("patients.xlsx", index=False)


def completed(fragment):
    """The scenario of which a page shows some tables."""
    rates = {"beta": 0.5, "gamma": 0.2}
    base = {"model": "sir", "parameters": rates, "initial": {"S": 990, "I": 10}, "time": {"end": 100}}
    if fragment.keys() & {"network", "patches"}:
        base["initial"] = {"I": 10}
    elif "transitions" in fragment.get("model", ""):
        base["parameters"] = rates | {"mu": 0.01}
    elif any("groups" in each for each in fragment.get("interventions", ())):
        layers = dict.fromkeys(("school", "work"), ((1, 1), (1, 1)))
        base["groups"] = {"labels": ["young", "old"], "contacts": layers}
    elif "priors" in fragment:
        return base | {"fit": fragment}
    elif "seasonal" in fragment:
        return base | {"parameters": rates | fragment | {"beta": "seasonal * weekdays"}}
    elif "file" in fragment.get("model", ""):
        return fragment
    return base | fragment


@pytest.mark.parametrize(
    "page", [x for x in PAGES if BLOCK.search(x.read_text("utf-8"))], ids=lambda x: x.stem
)
def test_a_page_runs(page, capsys):
    fetch(PUBLISHED.get(page.stem, {}))
    Path("my-cases.csv").write_text("date,cases\n2020-03-13,4\n2020-03-14,9\n")
    text, names, printed = page.read_text("utf-8"), {"__name__": "__main__"}, ""
    for block in BLOCK.finditer(text):
        kind, code = block.groups()
        if kind == "sh":
            for program, *args in (shlex.split(line, comments=True) for line in code.splitlines()):
                assert program == "surto" and execute(args) == 0, args
            printed = capsys.readouterr().out
        elif kind == "python":
            exec(code, names)
        elif kind == "toml" and (named := re.search(r"as `(\S+\.toml)`\.\s*$", text[: block.start()])):
            Path(named[1]).write_text(code, "utf-8")
            surto.load(named[1])
        elif kind == "toml":
            surto.Scenario(**completed(tomllib.loads(code)))
        elif kind == "text":  # a part of what the last commands printed
            assert " ".join(code.split()) in " ".join(printed.split())
        else:
            assert kind in ("console", "py")


def test_the_notebook_runs():
    cells, names = json.loads((ROOT / "docs/village.ipynb").read_text("utf-8"))["cells"], {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), names)
    assert names["law"].summary()["outbreak_probability"] == pytest.approx(0.65503938)
