import re

import pytest
from matplotlib.text import Text
from surto.locale.language import language


@pytest.fixture
def words():
    """Return a function that lists a figure's texts, and checks that each sentence has its Portuguese."""

    def of(figure):
        texts = [each.get_text() for each in figure.findobj(Text) if each.get_text()]
        phrases = {x for x in texts if x != figure.get_suptitle() and re.search(r"[a-z]{3,},?\s[a-z]{2}", x)}
        assert [phrase for phrase in phrases if language("pt")(phrase) == phrase] == []
        return texts

    return of
