"""Expands a scenario whose `model` is an SBML file into ordinary tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from surto.io.sbml.document import SUFFIXES
from surto.locale import Message
from surto.model.compartment_model import builtin, builtin_names
from surto.scenario.schema import FindFile


def is_sbml(name: object) -> bool:
    """Return whether a value is the name of an SBML file, to judge by its suffix."""
    return isinstance(name, str | Path) and str(name).lower().endswith(SUFFIXES)


def with_sbml(
    values: Mapping[str, Any], find_file: FindFile
) -> tuple[Mapping[str, Any], list[Message], set[str]]:
    """Merge a scenario's values with those of the SBML file that `model` or `model.file` names, if any.

    The scenario's own values override the file's, and its interventions come after the file's events. A model
    that equals a built-in one is replaced by that name.

    Returns:
        The merged values, the SBML reader's notes, and the names of the file's parameters.
    """
    entry = values.get("model")
    model = dict(entry) if isinstance(entry, Mapping) else {"file": entry}
    if not (is_sbml(entry) or (isinstance(entry, Mapping) and isinstance(model.get("file"), str | Path))):
        return values, [], set()
    from surto.io.sbml.reading import read_sbml

    imported, notes = read_sbml(find_file(("model",), str(model.pop("file"))))
    merged = imported | {**values, "model": model}
    for name in ("model", "parameters", "initial", "time"):
        if isinstance(merged[name], Mapping):
            merged[name] = imported[name] | dict(merged[name])
    if isinstance(values.get("interventions"), list):
        merged["interventions"] = imported["interventions"] + values["interventions"]
    text = repr(sorted(merged["model"].items()))  # As text, the order of the transitions counts too.
    same = (x for x in builtin_names() if repr(sorted(builtin(x).to_table(defaults=False).items())) == text)
    return merged | {"model": next(same, merged["model"])}, notes, set(imported["parameters"])
