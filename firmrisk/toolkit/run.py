"""The `Run` that a user holds: a stored run, with the methods that need the other layers.

Each method loads its layer when it is called, so that opening a run loads neither PyMC nor Matplotlib.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from firmrisk.data.runs import run as stored
from firmrisk.data.runs.draws import figure_draws

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

GROUPS = ("log_likelihood", "posterior_predictive")


class Run(stored.Run):
    """The results of a command, with all that its folder holds.

    Examples
    --------
    >>> run = firmrisk.run("study.toml", out="runs/today")
    >>> run.figures["market.pd"].upper
    >>> run.plot("market.pd")
    """

    def idata(self, block: str, groups: Sequence[str] = GROUPS) -> Any:
        """One block's fit, for ArviZ.

        Parameters
        ----------
        block : str
            Such as ``"market.assets"``.
        groups : sequence of str
            Which of ``log_likelihood`` and ``posterior_predictive`` to compute. Each has a value for every draw and
            observation, so it is not stored, and a large survey's takes gigabytes.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses, with ``posterior``, ``sample_stats`` and ``observed_data`` too.

        Examples
        --------
        >>> az.loo(run.idata("market.assets"))
        """
        from firmrisk.toolkit.idata import idata_of

        return idata_of(self, block, groups)

    def draws(self, figure: str, scenario: str | None = None) -> xr.DataArray:
        """A figure at each parameter draw that was simulated.

        Parameters
        ----------
        figure : str
            Such as ``"market.pd"``.
        scenario : str, optional
            A scenario in place of the base case.

        Returns
        -------
        xarray.DataArray
            Its coordinate ``draw`` counts the posterior's draws chain after chain. Its attribute
            ``monte_carlo_sd`` is the noise in each value, and is 0 where the figure is exact.

        Examples
        --------
        >>> run.draws("market.pd").quantile(0.99)
        """
        return figure_draws(self, figure, scenario)

    @property
    def plots(self) -> list[str]:
        """The names that `plot` takes. They cover every chart of the report."""
        from firmrisk.reports import plots

        return list(plots.catalogue(self))

    def plot(self, name: str) -> Figure:
        """Draw one chart.

        Parameters
        ----------
        name : str
            One of `plots`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> run.plot("market.pd").savefig("pd.png")
        """
        from firmrisk.reports import plots

        return plots.plot(self, name)

    def predict(
        self, table: str | os.PathLike[str] | pd.DataFrame, interval: float = 0.9, year: int = 1
    ) -> pd.DataFrame:
        """Each firm's real-world PD in a period not yet seen, by the curve that `default_curve` fitted.

        For a run of `default_rates`, the table has ``grade, obligors``. The result is then the next period's default
        rate, whose interval holds the chance of single defaults too.

        Parameters
        ----------
        table : path or DataFrame
            The curve's score and each of its features. A feature may have blanks.
        interval : float
            The probability between ``lower`` and ``upper``. It covers the curve's fit and the period's effect.
        year : int
            The PD is cumulative, up to the end of this year ahead. The curve's ``years`` is the last.

        Returns
        -------
        pandas.DataFrame
            ``mean``, ``lower`` and ``upper``, with the DataFrame's index or the file's row numbers.

        Warns
        -----
        UserWarning
            Where rows lie outside the range that the curve has seen, or get NaN because they have no score.

        Examples
        --------
        >>> firmrisk.load("runs/curve").predict("borrowers.csv")
        """
        from firmrisk.toolkit.predict import predict

        return predict(self, table, interval, year)

    def _repr_html_(self) -> str:
        table = self.to_frame()
        table.insert(0, "label", [self.meanings[name].label for name in table.index])
        return html_table(f"Run of {self.results['firm']['name']}; checks: {self.verdict}", table)


def load(folder: str | os.PathLike[str]) -> Run:
    """Open a stored run, of this release or an earlier one.

    Parameters
    ----------
    folder : path
        A folder that a command wrote.

    Returns
    -------
    Run

    Examples
    --------
    >>> firmrisk.load("runs/today").to_frame()
    """
    return Run(**vars(stored.load(folder)))


def html_table(title: str, table: pd.DataFrame) -> str:
    """A title over a table. Users' text stays text, and a notebook does not take a dollar sign for a formula."""
    rows = table.to_html(float_format="{:.4g}".format, na_rep="–", escape=True)
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{rows}</div>'
