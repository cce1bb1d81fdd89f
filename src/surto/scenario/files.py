"""Scenario files: a user's own, and the bundled examples."""

import os
from pathlib import Path

from surto import limits
from surto.errors import SurtoError, suggest
from surto.io.text import read_text
from surto.io.toml import Document
from surto.scenario.resolved import Origin, ResolvedScenario
from surto.scenario.sbml_import import is_sbml

_EXAMPLES = Path(__file__).parent.parent / "examples"


def load_resolved(source: str | os.PathLike[str]) -> ResolvedScenario:
    """The scenario in a TOML or SBML file, or the bundled example of that name."""
    if isinstance(source, str | os.PathLike) and is_sbml(name := os.fspath(source)):
        try:
            return ResolvedScenario({"model": name}, Origin())
        except SurtoError as error:
            error.place = error.place or name
            raise
    document = read_document(source)
    return ResolvedScenario(document.values(), Origin(document, folder=Path(source).absolute().parent))


def read_document(source: str | os.PathLike[str]) -> Document:
    if not isinstance(source, str | os.PathLike):
        raise SurtoError(f"a scenario's file or an example's name is expected, not {type(source).__name__}")
    name, path = os.fspath(source), Path(source)
    if name in example_names() and not path.is_file():
        path = _EXAMPLES / f"{name}.toml"
    elif not os.path.lexists(path):
        nearby = [str(file) for file in path.parent.glob("*.toml")] if os.path.isdir(path.parent) else []  # noqa: PTH112
        hint = suggest(f"{name}.toml" if f"{name}.toml" in nearby else name, [*nearby, *example_names()])
        raise SurtoError(
            f"there is no file or example called '{name}'",
            hint=hint if hint.startswith("Did") else "`surto examples` lists the examples.",
        )
    return Document(name, read_text(path, limits.FILE_BYTES))


def example_names() -> list[str]:
    return sorted(path.stem for path in _EXAMPLES.glob("*.toml"))


def example_text(name: str) -> str:
    return (_EXAMPLES / f"{name}.toml").read_text("utf-8")
