"""A scenario whose model is an SBML file."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from surto.errors import Key
from surto.io.sbml.document import SUFFIXES
from surto.model.compartment_model import builtin, builtin_names


def is_sbml(name: object) -> bool:
    return isinstance(name, str | Path) and str(name).lower().endswith(SUFFIXES)


def with_sbml(
    values: Mapping[str, Any], locate: Callable[[Key, str], Path]
) -> tuple[Mapping[str, Any], list[str], set[str]]:
    """The file's values, under those of the scenario; the reader's notes; and the file's parameters."""
    given = values.get("model")
    model = dict(given) if isinstance(given, Mapping) else {"file": given}
    if not (is_sbml(given) or (isinstance(given, Mapping) and isinstance(model.get("file"), str | Path))):
        return values, [], set()
    from surto.io.sbml.reading import read_sbml

    found, notes = read_sbml(locate(("model",), str(model.pop("file"))))
    own, merged = set(found["parameters"]), found | {**values, "model": model}
    for name in ("model", "parameters", "initial", "time"):
        merged[name] = found[name] | dict(merged[name]) if isinstance(merged[name], Mapping) else merged[name]
    if isinstance(values.get("interventions"), list):
        merged["interventions"] = found["interventions"] + values["interventions"]
    same = (
        name
        for name in builtin_names()
        if repr(sorted(builtin(name).to_table(defaults=False).items()))
        == repr(sorted(merged["model"].items()))
    )
    return merged | {"model": next(same, merged["model"])}, notes, own
