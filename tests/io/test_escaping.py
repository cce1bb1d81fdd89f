"""Users' labels survive a NetCDF file, and stay text in a CSV file."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import surto
from surto.cli.main import execute
from surto.datasets import names, netcdf
from surto.results.data_table import write_csv

RECORD = names.MARK | {"kind": "cases", "title": "labels"}
AWKWARD = st.text(st.sampled_from([*"a/%2F. _~\0\n\ud800é\u0301"]), max_size=5)
SIR = {"model": "sir", "parameters": {"beta": 0.6, "gamma": 0.2}, "time": {"end": 10, "step": 5}}


def two_towns(first, second, **tables):
    patches = {"labels": [first, second], "mobility": [[first, second, 10]], "commuting": {"share": 0.3}}
    return surto.Scenario(**SIR, initial={"S": 40, "I": {first: 2}}, patches=patches, **tables)


@pytest.mark.parametrize("values", [{"initial.I.Rio/RJ": [1, 2]}, [{"initial.I.Rio/RJ": 1}, {"beta": 1}]])
def test_a_swept_key_with_a_slash_is_saved(values):
    result = surto.sweep(two_towns("Rio/RJ", "Niterói"), values)
    result.save("sweep.nc")
    xr.testing.assert_identical(surto.open("sweep.nc").data, result.data)
    stored = xr.load_dataset("sweep.nc")
    stored[["peak"]].to_netcdf("part.nc")
    assert "initial.I.Rio%2FRJ" in stored.coords
    xr.testing.assert_identical(surto.open("part.nc").data, result.data[["peak"]])


@settings(max_examples=30)
@given(st.lists(AWKWARD, min_size=4, max_size=4, unique=True), AWKWARD)
@example(["a/b", "a%2Fb", ".", ""], "a\0b%00")
@example(["é" * 200 + "a", "é" * 200 + "b", "_nc4_non_coord_a", "a"], "\ud800")
@example(["São Paulo", "a b", "initial.I.São Paulo", "a "], "")
def test_any_names_and_labels_open_as_they_were_saved(keys, text):
    indexed, bare, coordinate, variable = keys
    labels = np.array([text, "%41"], object)
    coords = {indexed: labels, coordinate: (bare, [3, 4, 5])}
    data = xr.Dataset({variable: ((indexed, bare), np.eye(2, 3))}, coords, RECORD | {"title": text})
    netcdf.write(data, Path("labels.nc"))
    xr.testing.assert_identical(netcdf.read(Path("labels.nc")), data)


def test_posterior_draws_of_a_key_with_a_slash_are_saved():
    draws = xr.Dataset({"initial.I.Rio/RJ": (("chain", "draw"), np.eye(2))})
    netcdf.write_groups({"posterior": draws}, Path("posterior.nc"))
    stored = xr.load_dataset("posterior.nc", group="posterior")
    np.testing.assert_array_equal(stored["initial.I.Rio%2FRJ"], np.eye(2))


def formulas_in(path):
    """Return the cells that a spreadsheet would evaluate, whether it splits rows at commas or semicolons."""
    found = []
    for separator in ",;":
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            cells = [cell.strip() for row in csv.reader(file, delimiter=separator) for cell in row]
        found += [cell for cell in cells if re.match(r"[=+@]|-(?![\d.e-]+(,|$))", cell)]
    return found


def test_text_is_escaped_wherever_it_stands_and_numbers_are_not():
    index = pd.MultiIndex.from_tuples([("=1+1", -1), ("'=1+1", -2)], names=["@a", "n"])
    columns = {
        "+b": [-1.5, -2e-9],
        "kind": pd.Categorical(["-1+1", None]),
        "mixed": ["-0.5", -3],
        "text": ["a; =1", "a\r=1"],
    }
    frame = pd.DataFrame(columns, index)
    before = frame.copy()
    write_csv(frame, Path("table.csv"))
    assert Path("table.csv").read_text().splitlines() == [
        "'@a,n,'+b,kind,mixed,text",
        "'=1+1,-1,-1.5,'-1+1,-0.5,a;' =1",
        "'=1+1,-2,-2e-09,,-3,a =1",
    ]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "command",
    [
        "simulate towns.toml --runs 3 --seed 1 --method direct --keep events",
        "simulate network.toml --runs 3 --seed 1 --keep events",
        "sweep towns.toml --vary title==1+1,@a --vary initial.I.a;@1=1,2",
    ],
)
def test_no_file_of_a_command_holds_a_formula(command):
    Path("towns.toml").write_text(two_towns("a;@1", "=1+1", title="=1+1").to_toml())
    network = {"edges": [["=1+1", "+b"], ["+b", "-c"]], "infected": ["=1+1"]}
    Path("network.toml").write_text(surto.Scenario(**SIR, network=network).to_toml())
    assert execute([*command.split(), "--out", "out"]) == 0
    files = list(Path("out").glob("*.csv"))
    assert not [(path.name, cell) for path in files for cell in formulas_in(path)]
    assert any("'=1+1" in path.read_text("utf-8") for path in files)


def test_a_table_with_escaped_text_is_recognised_when_it_is_replaced():
    towns = two_towns("a;@1", "=1+1")
    for name, result in {
        "a.csv": surto.solve(towns),
        "b.csv": surto.sweep(towns, {"initial.I.a;@1": [1]}),
    }.items():
        result.save(name)
        result.save(name)
        assert not formulas_in(name)
