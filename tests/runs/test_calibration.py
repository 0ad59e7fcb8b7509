"""Parameters survive their files."""

import numpy as np
import pytest
from support.studies import fixed_orders, written

import firmrisk
from firmrisk.data.parameters import fitted
from firmrisk.data.runs.calibration import draws_file, open_tree, points_file, read_calibration
from firmrisk.data.study.study import open_study

RNG = np.random.default_rng(0)
PARAMETERS = {
    "orders.a": fitted(RNG.normal(size=8), "block", "prior"),
    "orders.b/c": fitted(
        RNG.normal(size=(8, 2, 3)), "block", "", {"customer": ["007", "=山田, Ltd"], "k": list("xyz")}
    ),
    "orders.d": fitted(RNG.normal(size=(8, 1)), "other", "", {"customer": ["another"]}, internal=True),
}


def read_back(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    return read_calibration(open_study(written(fixed_orders(run={"calibration": name}), tmp_path)))


def test_draws_come_back_whole(tmp_path):
    content = draws_file(PARAMETERS, 2, stats={"diverging": np.arange(8) == 5})
    for name, found in read_back(tmp_path, "draws.nc", content).items():
        np.testing.assert_equal(vars(found), vars(PARAMETERS[name]))
    assert open_tree(content)["sample_stats"]["diverging"].to_numpy()[1].tolist() == [False, True, False, False]


def test_points_come_back_as_known_parameters(tmp_path):
    found = read_back(tmp_path, "point.csv", points_file(PARAMETERS))
    assert list(found) == list(PARAMETERS)
    for name, parameter in PARAMETERS.items():
        assert (found[name].source, found[name].labels) == ("known", parameter.labels)
        np.testing.assert_array_equal(found[name].point, parameter.point)


def test_damaged_files_are_refused(tmp_path):
    with pytest.raises(firmrisk.InputError, match=r"draws\.nc.*damaged"):
        read_back(tmp_path, "draws.nc", draws_file(PARAMETERS, 2)[:999])
    with pytest.raises(firmrisk.InputError, match="twice, or lacks one"):
        read_back(tmp_path, "point.csv", b"\n".join(points_file(PARAMETERS).splitlines()[:-2]))
