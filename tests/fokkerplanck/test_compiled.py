import subprocess
import sys

import numpy as np
import pytest

from fokkerplanck.compiled import exp, kernel, log, run_in_chunks


@kernel
def exp_of(values):
    out = np.empty_like(values)
    for i in range(len(values)):
        out[i] = exp(values[i])
    return out


@kernel
def log_of(values):
    out = np.empty_like(values)
    for i in range(len(values)):
        out[i] = log(values[i])
    return out


def test_exp_matches_the_c_library():
    x = np.random.default_rng(0).uniform(-708, 709, 100_000)
    np.testing.assert_allclose(exp_of(x), np.exp(x), rtol=5e-16)
    edges = np.array([0, -np.inf, -1e300, 1e300, np.inf, np.nan])
    np.testing.assert_array_equal(exp_of(edges), [1, 0, 0, np.inf, np.inf, np.nan])


def test_log_matches_the_c_library():
    rng = np.random.default_rng(0)
    x = np.concatenate([np.exp(rng.uniform(-740, 709, 100_000)), 1 + rng.normal(0, 1e-6, 1000)])
    np.testing.assert_allclose(log_of(x), np.log(x), rtol=5e-16)
    edges = np.array([1, 0, -1, np.inf, np.nan])
    np.testing.assert_array_equal(log_of(edges), [0, -np.inf, np.nan, np.inf, np.nan])


def test_chunks_cover_the_range_once_and_pass_errors_on():
    pieces = []
    run_in_chunks(lambda start, stop: pieces.append((start, stop)), 10, chunk=4)
    assert sorted(pieces) == [(0, 4), (4, 8), (8, 10)]
    with pytest.raises(ZeroDivisionError):
        run_in_chunks(lambda start, stop: 1 / start, 10, chunk=4)


def test_a_cached_caller_sees_a_change_to_its_callee(tmp_path):
    header = "from fokkerplanck.compiled import kernel\n"
    (tmp_path / "plug").mkdir()
    (tmp_path / "plug/caller.py").write_text(
        header + "from plug.callee import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    script = "from plug.caller import outer; print(outer(), len(outer.stats.cache_hits))"

    def answer_and_cache_hits(value):
        (tmp_path / "plug/callee.py").write_text(header + f"@kernel\ndef inner():\n    return {value}\n")
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split()

    assert [answer_and_cache_hits(value) for value in (1, 1, 22)] == [["1", "0"], ["1", "1"], ["22", "0"]]
