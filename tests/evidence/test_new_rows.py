import numpy as np
import pytest

from firmrisk.inference.evidence.new_rows import REPLICATES, NewRows, Statistic, judge_new_rows


def judged(rng, observed, count=20):
    statistics = [Statistic(f"mean {k}", value, rng.normal(size=REPLICATES)) for k, value in enumerate(observed)]
    return judge_new_rows([NewRows("days", count, 5, statistics)], 0.9, 0.05)


def test_false_alarms_stay_at_the_level_however_many_statistics_there_are():
    rng = np.random.default_rng(0)
    alarms = [judged(rng, rng.normal(size=5)).checks[0].verdict == "warn" for _ in range(300)]
    assert 0.01 < np.mean(alarms) < 0.08


@pytest.mark.parametrize("value", [-4.5, 4.5, np.inf])
def test_a_statistic_far_out_on_either_side_is_named(value):
    (check,) = judged(np.random.default_rng(0), [0.1, value, np.nan]).checks
    assert (check.verdict, "mean 1" in check.message) == ("warn", True)


def test_too_few_rows_pass_with_a_remark():
    found = judged(np.random.default_rng(0), [9.0], count=4)
    assert found.checks[0].verdict == "pass"
    assert "too few new days" in found.notes[0]
