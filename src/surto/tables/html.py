"""Renders tables as HTML, for a notebook and for the report. Users' text is always escaped."""

from collections.abc import Sequence
from functools import cache
from html import escape

import jinja2

from surto.locale import _
from surto.tables.text_table import TextTable


def render(template: str, **values: object) -> str:
    """Fill in a Jinja template, which is named by its path within the surto package."""
    return _environment().get_template(template).render(_=_, **values)


def as_html(tables: Sequence[TextTable], warnings: Sequence[str]) -> str:
    """Return the tables as a fragment for a notebook, with the warnings under the first.

    The enclosing element's classes stop MathJax from reading a user's dollar signs as mathematics.
    """
    fragments = (
        f"<h4>{escape(table.title)}</h4>"
        + render("tables/table.html", table=table, warnings=[] if k else warnings)
        for k, table in enumerate(tables)
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(fragments)}</div>'


@cache
def _environment() -> jinja2.Environment:
    loader = jinja2.PackageLoader("surto", ".")
    return jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
