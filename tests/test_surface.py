"""The public surface. What is listed in surface.json must keep working; an addition goes there too."""

import inspect
import json
from pathlib import Path

from typer.main import get_command

import surto
from surto.cli.commands import app
from surto.results import Fit


def arguments(function):
    found = inspect.signature(function).parameters.values()
    return " ".join(
        each.name + "=" * (each.kind is each.KEYWORD_ONLY) for each in found if each.name != "self"
    )


def surface():
    found = {"surto": " ".join(surto.__all__)}
    for name in surto.__all__:
        if callable(value := getattr(surto, name)) and value is not surto.SurtoError:
            found[f"{name}()"] = arguments(value)
    village = surto.load("sir").replace({"initial": {"S": 2, "I": 1}})
    members = {
        "Scenario": village,
        "Model": village.model,
        "Chain": surto.Chain(village),
        "compiled": surto.compile(village),
        "Likelihood": surto.Likelihood("boarding-school"),
        "result": Fit(None),
    }
    found |= {name: " ".join(x for x in dir(each) if x[0] != "_") for name, each in members.items()}
    for name in ("initial", "rhs", "jacobian", "solve", "sensitivities", "step"):
        found[f"compiled.{name}()"] = arguments(getattr(members["compiled"], name))
    for name, command in get_command(app).commands.items():
        found[f"surto {name}"] = " ".join(
            x for each in command.params for x in each.opts + each.secondary_opts
        )
    return found


def test_the_public_surface_is_the_listed_one():
    assert surface() == json.loads(Path(__file__).with_name("surface.json").read_text())
    assert dir(surto) == sorted(surto.__all__)
