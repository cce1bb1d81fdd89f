"""Whatever is done to a file, only a SurtoError may come out."""

import warnings
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import surto
from surto.scenario.files import example_text

VILLAGE = surto.load("measles-ilha-grande").replace({"initial": {"I": 1}})
MATRIX = {"populations": {"a": 50, "b": 60}}
FILES = {
    "cases": ("date,state,cases\n2020-03-13,RJ,4\n2020-03-14,RJ,9\n2020-03-15,RJ,7\n", surto.read_cases),
    "scenario": (example_text("vaccination"), surto.load),
    "populations": (
        "age,population\na,50\nb,60\n",
        lambda file: VILLAGE.replace({"groups": {"populations": file, "contacts": [[1, 2], [2, 1]]}}),
    ),
    "contacts": (
        ",a,b\na,1,2.5\nb,2,1\n",
        lambda file: VILLAGE.replace({"groups": MATRIX | {"contacts": file}}),
    ),
    "flows": (
        "from,to,people\na,b,5\nb,a,7\n",
        lambda file: VILLAGE.replace({"patches": MATRIX | {"mobility": file, "commuting": {"share": 0.3}}}),
    ),
    "edges": (
        "source,target,weight\na,b,1\nb,c,2.5\n",
        lambda file: VILLAGE.replace({"network.edges": file}),
    ),
}
PIECES = [*'\n\r\t\0,;."=[]-()/^ ', "", "é", "1e999", "nan", "9" * 30, "\ufeff", "a", "0", "t", "2020-13-45"]
DAMAGE = st.tuples(
    st.integers(0, 999), st.integers(0, 9), st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3)
)


@pytest.mark.parametrize("kind", FILES)
@given(st.lists(DAMAGE, min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused(kind, damages):
    text, read = FILES[kind]
    content = text.encode()
    for place, length, piece in damages:
        place %= len(content) + 1
        content = content[:place] + piece + content[place + length :]
    Path("file.txt").write_bytes(content)
    with suppress(surto.SurtoError), warnings.catch_warnings():
        warnings.simplefilter("ignore", surto.errors.SurtoWarning)
        assert repr(read("file.txt"))
