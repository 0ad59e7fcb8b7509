"""Compiled code is kept between processes, and no state of the cache changes a figure."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support.commands import ENVIRONMENT
from support.hierarchy import groups
from support.toy_block import NormalMean

from firmrisk.inference import graphs, machine_code
from firmrisk.inference.libraries import pm
from firmrisk.inference.posterior import compiled_posterior
from firmrisk.inference.priors import shared_numbers
from firmrisk.inference.sampler import sample
from firmrisk.simulate.compiled import cache

TESTS = str(Path(__file__).parents[1])
FIT = """
import json, sys
from support.hierarchy import groups
from firmrisk.inference import machine_code
from firmrisk.inference.sampler import sample

compiled, compile_graph = [], machine_code._compile
machine_code._compile = lambda *graph: compiled.append(1) or compile_graph(*graph)
fit = sample(groups(*map(int, sys.argv[1:])), chains=2, draws=50, tune=100, seed=1)
print(json.dumps({"compiled": len(compiled), "draws": fit.draws["toy.mean"].tolist()}))
"""


def start(code, *arguments, **environment):
    environment = {**ENVIRONMENT, "PYTHONPATH": TESTS, **{name: str(each) for name, each in environment.items()}}
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment)


def answer(process):
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return json.loads(output)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("FIRMRISK_CACHE", str(tmp_path / "cache"))
    return cache.folder()


@pytest.mark.slow
def test_two_processes_compile_once_and_a_third_loads_it_for_other_data(folder):
    first, second = map(answer, [start(FIT, 4, 40, FIRMRISK_CACHE=folder) for _ in range(2)])
    assert sorted([first["compiled"], second["compiled"]]) == [0, 1]
    assert first["draws"] == second["draws"]
    other = answer(start(FIT, 7, 100, FIRMRISK_CACHE=folder))
    assert other["compiled"] == 0
    here = sample(groups(7, 100), chains=2, draws=50, tune=100, seed=1)
    assert other["draws"] == here.draws["toy.mean"].tolist()


def test_the_machine_code_is_the_models_density_at_every_size():
    for block in (groups(1, 1), groups(3, 20), groups(12, 50)):
        with graphs.interpreted():
            model = block.pymc()
            posterior = compiled_posterior(model)
            point = {name: each + 0.3 for name, each in posterior.start.items()}
            logp, slopes = posterior.density(posterior.centre + 0.3)
            assert logp == pytest.approx(model.compile_logp()(point))
            assert slopes == pytest.approx(model.compile_dlogp()(point))


@dataclass(frozen=True)
class MeanOfConstants(NormalMean):
    def pymc(self):
        with pm.Model() as model:
            pm.Normal("seen", self.variable("toy.mean"), 1.0, observed=self.values)
        return model


def test_a_constant_in_the_graph_is_part_of_its_identity():
    def identity(block):
        model = block.pymc()
        return graphs.identity(model.value_vars, [model.logp()])[0]

    values = np.arange(2000.0)
    changed = np.where(values == 1000, 0.0, values)
    with graphs.interpreted(), shared_numbers():
        assert identity(NormalMean(values)) == identity(NormalMean(changed[:7], prior_sd=2.0))
        assert identity(MeanOfConstants(values)) == identity(MeanOfConstants(values.copy()))
        assert identity(MeanOfConstants(values)) != identity(MeanOfConstants(changed))


def test_a_damaged_entry_is_compiled_again_to_the_same_draws(folder, monkeypatch):
    def draws():
        monkeypatch.setattr(machine_code, "_LOADED", {})  # As in a new process.
        return sample(NormalMean(np.arange(5.0)), chains=1, draws=20, tune=50, seed=1).draws["toy.mean"]

    fresh = draws()
    entries = [path for path in folder.iterdir() if path.suffix != ".lock"]
    for path in entries:
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    assert [cache.read(path.name) for path in entries] == [None, None]
    assert np.array_equal(draws(), fresh)
    assert all(cache.read(path.name) for path in entries)
    assert np.array_equal(draws(), fresh)


def test_an_entry_is_not_read_under_another_name(folder):
    cache.write("one", b"code")
    shutil.copy(folder / "one", folder / "other")
    assert (cache.read("one"), cache.read("other")) == (b"code", None)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_nothing_is_loaded_from_where_others_can_write(folder, caplog, recwarn):
    cache.write("entry", b"code")
    (folder / "entry").chmod(0o666)
    assert cache.read("entry") is None
    (folder / "entry").chmod(0o600)
    folder.chmod(0o777)
    assert cache.read("entry") is None
    assert "other users can write to it" in caplog.text
    assert not recwarn.list  # A Python warning would print a source path.


def test_where_the_stored_code_fails_nutpie_compiles_the_model(monkeypatch, caplog):
    block = groups(4, 40)
    usual = sample(block, chains=2, draws=500, tune=300, seed=1)
    likelihood = block.log_likelihood(usual.draws)
    monkeypatch.delattr("firmrisk.inference.machine_code")
    monkeypatch.setitem(sys.modules, "firmrisk.inference.machine_code", None)  # As if a private name had gone.
    fit = sample(block, chains=2, draws=500, tune=300, seed=1)
    assert "each model is compiled afresh" in caplog.text
    assert (fit.labels, fit.stats.keys()) == (usual.labels, usual.stats.keys())
    for name, draws in usual.draws.items():
        assert (np.abs(fit.draws[name].mean(axis=0) - draws.mean(axis=0)) < 0.35 * draws.std(axis=0)).all(), name
    assert block.log_likelihood(usual.draws) == pytest.approx(likelihood)


@pytest.mark.slow
def test_a_users_float32_changes_no_draw(folder):
    theirs = answer(start(FIT, 4, 40, FIRMRISK_CACHE=folder, PYTENSOR_FLAGS="floatX=float32"))
    ours = sample(groups(4, 40), chains=2, draws=50, tune=100, seed=1)
    assert (theirs["compiled"], theirs["draws"]) == (1, ours.draws["toy.mean"].tolist())


def test_a_new_version_of_a_library_has_other_keys(monkeypatch):
    before = cache.key("graph")
    monkeypatch.setattr(cache, "_versions", lambda: ("another",))
    assert cache.key("graph") != before


KERNEL = """
import firmrisk.simulate, sys
firmrisk.simulate.__path__.append(sys.argv[1])
from firmrisk.simulate.caller import outer
print([outer(1.0), sum(outer.stats.cache_hits.values())])
"""


def test_a_kernel_is_compiled_again_when_a_function_that_it_calls_has_changed(folder, tmp_path):
    header = "from firmrisk.simulate.compiled.jit import jit\n"
    caller = "from firmrisk.simulate.callee import inner\n@jit\ndef outer(x):\n    return inner(x)\n"
    (tmp_path / "caller.py").write_text(header + caller)
    found = []
    for factor in (2, 2, 30):
        (tmp_path / "callee.py").write_text(f"{header}@jit\ndef inner(x):\n    return {factor} * x\n")
        found.append(answer(start(KERNEL, tmp_path, FIRMRISK_CACHE=folder)))
    assert found == [[2.0, 0], [2.0, 1], [30.0, 0]]


@pytest.mark.slow
def test_a_home_that_cannot_be_written_changes_no_figure(tmp_path):
    """A home below a file cannot be written even by root."""
    (tmp_path / "file").touch()
    home = tmp_path / "file" / "home"
    code = """
import json
import numpy as np
from support.toy_block import NormalMean
from firmrisk.inference.sampler import sample
print(sample(NormalMean(np.arange(5.0)), chains=1, draws=20, tune=50, seed=1).draws["toy.mean"].tolist())
"""
    process = start(code, HOME=home, XDG_CACHE_HOME=home / ".cache", FIRMRISK_CACHE="")
    here = sample(NormalMean(np.arange(5.0)), chains=1, draws=20, tune=50, seed=1)
    assert answer(process) == here.draws["toy.mean"].tolist()
