"""A new kind of result is one class, and everything else follows from it."""

from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import surto
from surto.cli.output import Output
from surto.datasets.names import dataset
from surto.locale import verbatim
from surto.results import Result
from surto.results.collection import ResultCollection
from surto.results.data_table import DataTable
from surto.results.result import KINDS
from surto.tables.text_table import Cell, TextTable


@pytest.fixture
def toy():
    class Squares(Result, kind="squares"):
        _command, _netcdf_file, _heading = "square", "squares.nc", verbatim("The squares")
        _tables: ClassVar = {
            "squares": DataTable(lambda data: data.to_dataframe(), "squares.csv", "time,square")
        }
        _captions: ClassVar = {"parabola": verbatim("Each time, squared.")}

        def _findings(self, brief):
            return {"largest": float(self.data["square"].max())}

        def _text_tables(self):
            return [
                TextTable("Toy", [], ["Value"], [("Largest", [Cell(str(self.summary()["largest"]))])], [])
            ]

        def _drawings(self):
            return {"parabola": lambda figure: figure.add_subplot().plot(self.data["square"])}

    scenario = surto.load("sir").replace({"time.end": 3, "time.step": 1})._resolved
    variables = {"square": (("time",), np.arange(4.0) ** 2)}
    yield Squares(dataset(scenario, variables, kind="squares", method="toy", warnings="[]")), scenario
    del KINDS["squares"]


def test_a_toy_result_prints_plots_saves_and_opens(toy):
    result, _ = toy
    assert result.summary()["largest"] == 9 and "9.0" in repr(result) and "9.0" in result._repr_html_()
    assert list(result.plot().axes[0].lines[0].get_ydata()) == [0, 1, 4, 9]
    for name in ("toy.nc", "toy.csv", "toy.csv"):  # The second CSV file replaces the first, by its header.
        result.save(name)
    opened = surto.open("toy.nc")
    assert type(opened) is type(result) and opened.summary() == result.summary()


def test_a_toy_result_takes_its_place_in_a_report_and_its_files_are_tidied_later(toy):
    result, scenario = toy
    solved = surto.solve(scenario)
    both, alone = ResultCollection([solved, result]), ResultCollection([solved])
    files = Output(True).write_folder(Path("out"), scenario, both, both.text_tables())
    assert {"squares.nc", "squares.csv", "parabola.svg", "parabola.png", "curve.nc"} <= set(files)
    page = Path("out/report.html").read_text("utf-8")
    assert "<h2>The squares</h2>" in page and "Each time, squared." in page
    assert '"square.largest",9.0' in Path("out/summary.csv").read_text("utf-8-sig")
    Output(True).write_folder(Path("out"), scenario, alone, alone.text_tables())
    assert Path("out/squares.nc").exists() and not Path("out/squares.csv").exists()


def test_a_result_of_an_unknown_kind_is_refused_by_name():
    result = surto.solve("sir")
    result.data.attrs["kind"] = "prophecy"
    result.save("later.nc")
    with pytest.raises(surto.SurtoError, match=r"later\.nc: .*'prophecy'.*\nUpgrade"):
        surto.open("later.nc")
