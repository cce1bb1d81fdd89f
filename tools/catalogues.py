"""Brings each gettext catalogue up to date with the source. Run it as `make translations`."""

import io
import tomllib
from contextlib import redirect_stderr
from pathlib import Path

from babel.messages import Catalog, pofile
from babel.messages.extract import extract_from_dir

from surto.locale import LANGUAGES

PACKAGE = Path(__file__).parents[1] / "src" / "surto"
CATALOGUES = {x: PACKAGE / "locale" / x / "LC_MESSAGES" / "surto.po" for x in LANGUAGES if x != "en"}
_EXTRACTORS = [("locale/**", "ignore"), ("**.py", "python"), ("**.html", "jinja2.ext:babel_extract")]


def template() -> Catalog:
    """Return every message in the Python source and the HTML templates, and the examples' titles."""
    messages = Catalog()
    # Babel warns of an f-string even as the value of a field. A test holds that no template is one.
    with redirect_stderr(io.StringIO()):
        for file, _, text, _, context in extract_from_dir(PACKAGE, _EXTRACTORS):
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
