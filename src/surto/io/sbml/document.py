"""An SBML file, opened with no entity expanded and nothing fetched; and what surto cannot take of it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

from surto import limits
from surto.errors import SurtoError, import_optional
from surto.io.text import read_text

ANNOTATION = "urn:surto:sbml:1"
ANNOTATED_KEYS = ("infected", "susceptible", "infections", "disease_free")  # of [model]
SUFFIXES = (".xml", ".sbml")

_DEPTH = 500  # of elements; libSBML recurses, and would crash on far more


def libsbml() -> Any:
    return import_optional("libsbml", "SBML", "sbml", "python-libsbml")


def opened(path: Path) -> Any:
    """libSBML's document."""
    text = re.sub(
        r"^\s*<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), read_text(path, limits.SBML_BYTES)
    )
    _check_xml(text, path)
    library = libsbml()
    document = library.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    model = document.getModel()
    if model is None or document.getLevel() not in (2, 3):
        cause = "this XML file holds no SBML model" if model is None else "this is SBML Level 1"
        raise SurtoError(cause, place=str(path), hint="surto reads SBML Levels 2 and 3.")
    for what, element in _unsupported(document, model):
        raise refusal(path, f"{what}, which surto does not support", element)
    for error in map(document.getError, range(document.getNumErrors())):
        is_ours = error.getPackage() in ("core", "") and error.getSeverity() >= library.LIBSBML_SEV_ERROR
        if is_ours and error.getCategory() != library.LIBSBML_CAT_UNITS_CONSISTENCY:
            detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())[:300]
            cause = f"this is not valid SBML: {error.getShortMessage()}"
            raise SurtoError(cause, place=f"{path}:{error.getLine()}", hint=detail)
    return document


def refusal(path: Path, cause: str, element: Any, hint: str = "") -> SurtoError:
    return SurtoError(cause, place=f"{path}:{element.getLine()}", hint=hint)


def _check_xml(text: str, path: Path) -> None:
    parser, depth = expat.ParserCreate(), 0

    def refuse(cause: str) -> None:
        raise SurtoError(cause, place=f"{path}:{parser.CurrentLineNumber}")

    def nest(by: int) -> None:
        nonlocal depth
        depth += by
        if depth > _DEPTH:
            refuse(f"the XML is nested too deeply; the limit is {_DEPTH} levels")

    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "the file has a DOCTYPE, and surto expands no entities"
    )
    parser.StartElementHandler, parser.EndElementHandler = lambda *_: nest(1), lambda _: nest(-1)
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise SurtoError(
            f"this is not XML: {expat.ErrorString(error.code)}", place=f"{path}:{error.lineno}"
        ) from None


def _unsupported(document: Any, model: Any) -> Iterator[tuple[str, Any]]:
    spaces = document.getNamespaces()
    for uri in map(spaces.getURI, range(spaces.getNumNamespaces() if document.getLevel() == 3 else 0)):
        package = re.fullmatch(r".*/level3/version\d/(\w+)/version\d+", uri)
        if package and (document.getPackageRequired(uri) or package[1] == "fbc"):
            yield f"the model needs the SBML package '{package[1]}'", document
    for rule in model.getListOfRules():
        if not rule.isAssignment():
            kind = f"a rate rule for '{rule.getVariable()}'" if rule.isRate() else "an algebraic rule"
            yield f"the model has {kind}", rule
    for constraint in model.getListOfConstraints():
        yield "the model has a constraint", constraint
    for each in (model, *model.getListOfSpecies()):
        if each.isSetConversionFactor():
            yield f"'{each.getId()}' has a conversion factor", each
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield f"reaction '{reaction.getId()}' is fast", reaction
        for each in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if each.isSetStoichiometryMath():
                yield f"reaction '{reaction.getId()}' has stoichiometryMath", each
