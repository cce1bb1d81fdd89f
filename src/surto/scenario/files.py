"""Finds and reads scenario files: a user's own, and the bundled examples."""

import os
from functools import cache
from pathlib import Path

from surto import limits
from surto.errors import SurtoError, did_you_mean
from surto.io.safe_writing import path_of
from surto.io.text import read_text
from surto.io.toml import Document
from surto.locale import N_
from surto.scenario.resolved import Origin, ResolvedScenario
from surto.scenario.sbml_import import is_sbml

_EXAMPLES = Path(__file__).parent.parent / "examples"


def load_resolved(source: str | os.PathLike[str]) -> ResolvedScenario:
    """Return the scenario in a TOML or SBML file, or the bundled example of that name."""
    if isinstance(source, str | os.PathLike) and is_sbml(name := os.fspath(source)):
        try:
            return ResolvedScenario({"model": name}, Origin())
        except SurtoError as error:
            error.place = error.place or name
            raise
    document = read_document(source)
    return ResolvedScenario(document.values(), Origin(document, folder=Path(source).absolute().parent))


def read_document(source: str | os.PathLike[str]) -> Document:
    """Return the text of a scenario file, or of the example of that name if there is no such file."""
    if not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise SurtoError(N_("a scenario's file or an example's name is expected, not {type}", type=kind))
    name, path = os.fspath(source), Path(source)
    if name in example_names() and not path.is_file():
        path = _EXAMPLES / f"{name}.toml"
    elif not os.path.lexists(path):
        nearby = [str(file) for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []  # noqa: PTH112
        close = did_you_mean(
            f"{name}.toml" if f"{name}.toml" in nearby else name, [*nearby, *example_names()]
        )
        hint = close or N_("`surto examples` lists the examples.")
        raise SurtoError(N_("there is no file or example called '{name}'", name=name), hint=hint)
    return Document(name, read_text(path, limits.FILE_BYTES))


@cache
def load_example(name: str) -> ResolvedScenario:
    """Return a bundled example, even if a file in the working folder has the same name."""
    return load_resolved(_EXAMPLES / f"{name}.toml")


def case_file(source: str | os.PathLike[str]) -> Path:
    """Return the path of a case file, or of the bundled one of that name if there is no such file."""
    path = path_of(source)
    is_bundled = os.fspath(source) in (file.stem for file in _EXAMPLES.glob("*.csv")) and not path.is_file()
    return _EXAMPLES / f"{path}.csv" if is_bundled else path


def example_names() -> list[str]:
    """Return the names of the bundled examples, in alphabetical order."""
    return sorted(path.stem for path in _EXAMPLES.glob("*.toml"))


def example_text(name: str) -> str:
    """Return the TOML text of a bundled example."""
    return (_EXAMPLES / f"{name}.toml").read_text("utf-8")
