"""How the toolkit's objects show in a notebook."""

from __future__ import annotations

from html import escape

import pandas as pd


def html_table(title: str, table: pd.DataFrame) -> str:
    """A title over a table. Users' text stays text, and a notebook does not take a dollar sign for a formula."""
    rows = table.to_html(float_format="{:.4g}".format, na_rep="–", escape=True)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{rows}</div>'
