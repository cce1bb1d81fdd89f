"""Brings each gettext catalogue up to date with the source. Run it as `make translations`."""

import ast
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from babel.messages import Catalog, pofile
from babel.messages.extract import extract_from_dir

from surto.locale import LANGUAGES

PACKAGE = Path(__file__).parents[1] / "src" / "surto"
CATALOGUES = {x: PACKAGE / "locale" / x / "LC_MESSAGES" / "surto.po" for x in LANGUAGES if x != "en"}
_MARKERS = {"_": 1, "N_": 1, "pgettext": 2, "ngettext": 2}  # How many of the first arguments are text.


def marked_calls(source: str | bytes) -> list[ast.Call]:
    """Return the calls that mark text for translation, in the order of the source."""
    calls = (
        x for x in ast.walk(ast.parse(source)) if isinstance(x, ast.Call) and ast.unparse(x.func) in _MARKERS
    )
    return sorted(calls, key=lambda call: (call.lineno, call.col_offset))


def _extract_python(
    file: BinaryIO, *keywords: object, **options: object
) -> Iterator[tuple[int, str, tuple[str, ...], list[str]]]:
    """Extract messages for Babel, whose own Python extractor misses some that are nested in another."""
    for call in marked_calls(file.read()):
        name = ast.unparse(call.func)
        yield call.lineno, name, tuple(map(ast.literal_eval, call.args[: _MARKERS[name]])), []


def template() -> Catalog:
    """Return every message in the Python source and the HTML templates, and the examples' titles."""
    messages = Catalog()
    methods = [
        ("locale/messages.py", "ignore"),
        ("**.py", _extract_python),
        ("**.html", "jinja2.ext:babel_extract"),
    ]
    for file, _, text, _, context in extract_from_dir(PACKAGE, methods):
        messages.add(text, locations=[(file, None)], context=context)
    for example in sorted((PACKAGE / "examples").glob("*.toml")):
        title = tomllib.loads(example.read_text("utf-8"))["title"]
        messages.add(title, locations=[(f"examples/{example.name}", None)], context="example title")
    return messages


def read(code: str) -> Catalog:
    if not CATALOGUES[code].exists():
        return Catalog(code)
    with CATALOGUES[code].open("rb") as file:
        return pofile.read_po(file, code)


def write(code: str, catalogue: Catalog) -> None:
    """Write a catalogue with no dates, names or line numbers, so that it changes only with its messages."""
    catalogue.fuzzy, catalogue.header_comment = False, f"# The messages of surto: {LANGUAGES[code]}"
    for message in catalogue:
        message.flags.discard("python-format")  # Babel takes text such as "95% of" for a format of that kind.
    CATALOGUES[code].parent.mkdir(parents=True, exist_ok=True)
    with CATALOGUES[code].open("wb") as file:
        pofile.write_po(file, catalogue, width=110, ignore_obsolete=True, include_lineno=False)
    lines = CATALOGUES[code].read_text("utf-8").splitlines(keepends=True)
    unused = ('"Project-Id', '"Report-', '"POT-', '"PO-', '"Last-', '"Language-Team', '"Generated-By')
    CATALOGUES[code].write_text("".join(x for x in lines if not x.startswith(unused)), "utf-8")


if __name__ == "__main__":
    for code in CATALOGUES:
        catalogue = read(code)
        catalogue.update(template(), no_fuzzy_matching=True)
        write(code, catalogue)
        print(f"{CATALOGUES[code]}: {sum(not message.string for message in catalogue)} to translate")
