"""The peers' side of `against_peers`. Each function runs in the peers' environment and times its own work."""

import time

import numpy as np
from scipy.special import ndtri


def pyfragility_stripes(intensity, trials, failures, centre):
    import pyFragility as pf

    start = time.perf_counter()
    fit = pf.fit_msa(intensity, failures, trials)

    def log_prior(values):  # Ours, written out: SciPy's frozen distributions would slow the peer.
        logs = np.log(values)
        return -np.sum(((logs - [centre, np.log(0.5)]) / [1.5, 0.7]) ** 2 / 2 + logs)

    draws = pf.bayes.sample_posterior(fit, n_samples=8000, burn_in=1000, log_prior=log_prior).params
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "draws": draws.tolist(), "beta": draws[:, 1].mean()}


def pyfragility_survey(intensity, state):
    import pyFragility as pf

    start = time.perf_counter()
    fit = pf.fit_damage_states(intensity, state)
    posterior = pf.bayes.sample_posterior(fit, n_samples=3000, burn_in=500)
    seconds = time.perf_counter() - start
    scores = ndtri(posterior.curves([0.1, 0.1 * np.e], state=1))
    return {"seconds": seconds, "draws": posterior.params.tolist(), "beta": np.mean(1 / np.diff(scores))}


def bayesfrag_survey(intensity, state, intensity_sd):
    import jax
    import jax.numpy as jnp
    from bayesfrag import Bayesian_MCMC
    from numpyro import distributions, enable_validation

    enable_validation(False)  # The peer adds 1e-6 to each probability, which newer NumPyro would refuse.

    priors = {
        "beta": distributions.LogNormal(jnp.log(jnp.array([0.5])), 0.7),
        "eta1": distributions.Normal(jnp.zeros((1, 1)), 5),
        "deltas": distributions.HalfNormal(jnp.full((1, max(state) - 1), 2.0)),
    }
    settings = {"num_chains": 1, "num_warmup": 500, "num_samples": 1000, "progress_bar": False}
    model = Bayesian_MCMC(priors, {"mcmc": settings, "list_bc": ["A"], "list_ds": list(range(max(state) + 1))})
    data = {
        "mu": jnp.log(jnp.array(intensity)),
        "L": jnp.diag(jnp.array(intensity_sd)),
        "ds": jnp.array(state),
        "bc": jnp.zeros(len(state), dtype=int),
    }
    compiling = []

    def note(event, seconds, **_):
        if "/compile/" in event:  # An event is reported as it ends, after those nested in it, which it replaces.
            began = time.perf_counter() - seconds
            compiling[:] = [(start, length) for start, length in compiling if start + length / 2 < began]
            compiling.append((began, seconds))

    jax.monitoring.register_event_duration_secs_listener(note)
    start = time.perf_counter()
    model.run_mcmc(**data)
    draws = {name: np.reshape(each, (1000, -1)) for name, each in model.mcmc.get_samples().items() if name != "z"}
    seconds = time.perf_counter() - start - sum(length for _, length in compiling)
    return {"seconds": seconds, "draws": np.hstack(list(draws.values())).tolist(), "beta": float(draws["beta"].mean())}
