"""Is a book's ``mcse`` its real error? A small synthetic book with believed PDs and correlation, over many seeds.

    python -m benchmarks.book.errors

The exact law is a convolution of the loans, integrated by quadrature over the factor and the correlation.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import firmrisk
from benchmarks.commands import heading, row

SEEDS, RHO = 12, (0.05, 0.35)
EXPOSURES = [400, 310, 270, 190, 150, 120, 95, 80, 61, 45, 33, 20]
PDS = np.geomspace(0.003, 0.05, len(EXPOSURES))
"""Each firm's own belief is uniform, from a fifth of this to nine fifths."""


def exact_law():
    factors, weights = np.polynomial.hermite_e.hermegauss(80)
    nodes, shares = np.polynomial.legendre.leggauss(16)
    rho = (np.mean(RHO) + np.ptp(RHO) / 2 * nodes)[:, None, None]
    law = np.zeros((len(nodes), len(factors), sum(EXPOSURES) + 1))
    law[..., 0] = 1
    for exposure, mean in zip(EXPOSURES, PDS, strict=True):
        thresholds = stats.norm.ppf(mean * (1 + 0.8 * nodes))
        given = stats.norm.cdf((thresholds - np.sqrt(rho) * factors[:, None]) / np.sqrt(1 - rho)) @ shares / 2
        law = law * (1 - given[..., None]) + np.roll(law, exposure, axis=2) * given[..., None]
    return np.einsum("r,f,rfl->l", shares / 2, weights / weights.sum(), law)


def scores(folder):
    law, exact = exact_law(), {}
    for name, tail in (("99", 0.01), ("999", 0.001)):
        exact[f"var_{name}"] = var = np.argmax(1 - law.cumsum() <= tail)
        exact[f"es_{name}"] = var + law @ np.maximum(np.arange(len(law)) - var, 0) / tail
    beliefs = [f"{{ dist = 'uniform', lower = {each / 5}, upper = {each * 9 / 5} }}" for each in PDS]
    loans = pd.DataFrame({"firm": range(len(PDS)), "exposure": EXPOSURES, "pd": beliefs})
    for seed in range(SEEDS):
        correlation = f"{{ dist = 'uniform', lower = {RHO[0]}, upper = {RHO[1]} }}"
        (folder / "template.toml").write_text(f"run.seed = {seed}\nportfolio.correlation = {correlation}\n")
        figures = firmrisk.portfolio(loans, folder / "book", template=folder / "template.toml").to_frame()
        found = figures.loc[[f"portfolio.{name}" for name in exact]]
        yield (found["mean"] - list(exact.values())) / found["mcse"]


if __name__ == "__main__":
    heading()
    with tempfile.TemporaryDirectory() as scratch:
        for name, errors in pd.DataFrame(scores(Path(scratch))).fillna(0).items():
            found = f"at most {errors.abs().max():.1f} mcse, {np.sqrt((errors**2).mean()):.1f} in root mean square"
            row(f"error of `{name}` over {SEEDS} seeds", found, "3 mcse", errors.abs().max() <= 3 + 1e-9)
