import pytest
from matplotlib.text import Text


@pytest.fixture
def words():
    """Return a function that lists a figure's texts."""
    return lambda figure: [text.get_text() for text in figure.findobj(Text) if text.get_text()]
