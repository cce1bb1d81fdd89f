"""The public docstrings, which make the manual's reference pages, are whole, and their examples run."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import surto
from surto.analysis.compile import Compiled
from surto.results import Fit, Result

NAMES = [name for name in surto.__all__ if name != "__version__"]
PUBLIC = {name: getattr(surto, name) for name in NAMES} | {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner in (surto.Scenario, surto.Chain, Compiled, surto.Likelihood, Result, Fit)
    for name in vars(owner)
    if (name == "__call__" or not name.startswith("_")) and inspect.isfunction(getattr(owner, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_each_argument_the_return_value_and_an_example(name):
    text, arguments = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name]).parameters
    assert re.findall(r"^    \**(\w+):", text.partition("Args:")[2].partition("\n\n")[0], re.MULTILINE) == [
        argument for argument in arguments if argument != "self"
    ]
    assert "Returns:" in text or inspect.isclass(PUBLIC[name]) or name == "Result.save"
    assert "Raises:" in text or name == "SurtoError" or list(arguments) == ["self"]
    assert ">>> " in text.partition("Examples:")[2]


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_an_example_runs(name):
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]), {"surto": surto}, name, None, 0
    )
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0


def test_the_reference_pages_have_every_public_name():
    pages = (Path(__file__).parents[2] / "docs").glob("api-*.md")
    listed = re.findall(r"^::: surto\.(\w+)$", "\n".join(x.read_text("utf-8") for x in pages), re.MULTILINE)
    assert sorted(listed) == sorted(NAMES)
