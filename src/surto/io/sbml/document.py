"""Opens an SBML file without expanding entities or fetching anything, and refuses unsupported features."""

import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias
from xml.parsers import expat

from surto import limits
from surto.errors import SurtoError, import_optional
from surto.io.text import read_text
from surto.locale import N_, Message, verbatim

Element: TypeAlias = Any
"""An object of libSBML, such as a model, a reaction or a node of a formula. libSBML has no type hints."""

ANNOTATION = "urn:surto:sbml:1"
"""The XML namespace of the annotation that surto's export adds to a model."""
ANNOTATED_KEYS = ("infected", "susceptible", "infections", "disease_free")
"""The keys of `[model]` that SBML cannot express, and which that annotation holds."""
SUFFIXES = (".xml", ".sbml")

_MAX_DEPTH = 500  # libSBML recurses into elements, and would crash on far deeper nesting.


def libsbml() -> ModuleType:
    """Import libSBML, or say how to install it."""
    return import_optional("libsbml", "SBML", "sbml", "python-libsbml")


def open_document(path: Path) -> Element:
    """Return libSBML's document for a file, if it is a valid model of Level 2 or 3 that surto supports.

    Errors about units, and those of optional SBML packages, are ignored.
    """
    # The text is already decoded, so its XML declaration is replaced. The line numbers stay the same.
    text = read_text(path, limits.SBML_BYTES)
    text = re.sub(r"^\s*<\?xml[^>]*\?>", lambda declaration: "\n" * declaration[0].count("\n"), text)
    _check_xml(text, path)
    library = libsbml()
    document = library.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    model = document.getModel()
    if model is None or document.getLevel() not in (2, 3):
        cause = N_("this XML file holds no SBML model") if model is None else N_("this is SBML Level 1")
        raise SurtoError(cause, place=str(path), hint=N_("surto reads SBML Levels 2 and 3."))
    for feature, element in _unsupported(document, model):
        raise error_at(path, N_("{feature}, which surto does not support", feature=feature), element)
    for error in map(document.getError, range(document.getNumErrors())):
        is_serious = error.getPackage() in ("core", "") and error.getSeverity() >= library.LIBSBML_SEV_ERROR
        if is_serious and error.getCategory() != library.LIBSBML_CAT_UNITS_CONSISTENCY:
            detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())[:300]
            cause = N_("this is not valid SBML: {reason}", reason=error.getShortMessage())
            raise error_at(path, cause, error, verbatim(detail))
    return document


def error_at(path: Path, cause: Message, element: Element, hint: Message | None = None) -> SurtoError:
    """Return an error that names the file and the element's line."""
    return SurtoError(cause, place=f"{path}:{element.getLine()}", hint=hint)


def _check_xml(text: str, path: Path) -> None:
    """Refuse XML that is malformed, nested too deeply, or has a DOCTYPE, before libSBML sees it."""
    parser, depth = expat.ParserCreate(), 0

    def refuse(cause: Message) -> None:
        raise SurtoError(cause, place=f"{path}:{parser.CurrentLineNumber}")

    def nest(change: int) -> None:
        """Track the depth as an element opens (+1) or closes (-1), and refuse one that is too deep."""
        nonlocal depth
        depth += change
        if depth > _MAX_DEPTH:
            refuse(N_("the XML is nested too deeply; the limit is {limit} levels", limit=_MAX_DEPTH))

    has_doctype = N_("the file has a DOCTYPE, and surto expands no entities")
    parser.StartDoctypeDeclHandler = lambda *_: refuse(has_doctype)
    parser.StartElementHandler, parser.EndElementHandler = lambda *_: nest(1), lambda _: nest(-1)
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = N_("this is not XML: {reason}", reason=expat.ErrorString(error.code))
        raise SurtoError(cause, place=f"{path}:{error.lineno}") from None


def _unsupported(document: Element, model: Element) -> Iterator[tuple[Message, Element]]:
    """Yield a description of each feature that surto cannot simulate, with the element that has it.

    A Level 3 package is recognised by its XML namespace. It is refused if the file marks it as required, and
    the package for flux balance constraints ("fbc") always is.
    """
    spaces = document.getNamespaces()
    for uri in map(spaces.getURI, range(spaces.getNumNamespaces() if document.getLevel() == 3 else 0)):
        package = re.fullmatch(r".*/level3/version\d/(\w+)/version\d+", uri)
        if package and (document.getPackageRequired(uri) or package[1] == "fbc"):
            yield N_("the model needs the SBML package '{name}'", name=package[1]), document
    for rule in model.getListOfRules():
        if rule.isRate():
            yield N_("the model has a rate rule for '{name}'", name=rule.getVariable()), rule
        elif not rule.isAssignment():
            yield N_("the model has an algebraic rule"), rule
    for constraint in model.getListOfConstraints():
        yield N_("the model has a constraint"), constraint
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            yield N_("'{name}' has a conversion factor", name=element.getId()), element
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            yield N_("reaction '{name}' is fast", name=reaction.getId()), reaction
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if reference.isSetStoichiometryMath():
                yield N_("reaction '{name}' has stoichiometryMath", name=reaction.getId()), reference
