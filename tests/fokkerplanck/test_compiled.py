import ctypes
import os
import signal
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


@pytest.fixture
def plug(tmp_path):
    """Runs a small kernel in a new process, and gives its answer and its hits in the cache."""

    def run(value=1, before=""):
        source = f"from fokkerplanck.compiled import kernel\n@kernel\ndef answer():\n    return {value}\n"
        (tmp_path / "plug.py").write_text(source)
        script = f"{before}\nfrom plug import answer; print(answer(), len(answer.stats.cache_hits))"
        settings = os.environ | {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=settings, text=True)

    return run


def test_a_damaged_entry_is_made_again_and_old_ones_go(plug, tmp_path):
    plug()
    (entry,) = (tmp_path / "__pycache__").iterdir()
    content = bytearray(entry.read_bytes())
    content[len(content) // 3] ^= 1
    entry.write_bytes(content)
    assert [plug(), plug()] == ["1 0\n", "1 1\n"]
    assert plug(2) == "2 0\n"
    assert not entry.exists()
    assert len(list(entry.parent.iterdir())) == 1


@pytest.mark.skipif(os.name != "posix", reason="it needs resource limits")
def test_a_kernel_runs_on_a_full_disk_and_with_nowhere_to_cache(plug, tmp_path):
    assert plug(before="import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))") == "1 0\n"
    (tmp_path / "__pycache__").rmdir()  # so nothing was left in it
    (tmp_path / "__pycache__").touch()
    assert (
        plug(before="import os; os.environ.update(HOME='/dev/null', XDG_CACHE_HOME='/dev/null')") == "1 0\n"
    )


@kernel
def interrupted(send, signal_number):
    send(signal_number)
    return np.zeros(3), np.ones(3)


@pytest.mark.skipif(os.name != "posix", reason="it calls the C library")
@pytest.mark.filterwarnings("ignore:Cannot cache")
def test_ctrl_c_within_a_kernel_is_a_keyboard_interrupt():
    send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None)))
    interrupted(send, 0)  # no signal; while its caches are cold, Python may drop an exception in boxing
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interrupted(send, int(signal.SIGINT))
    finally:
        signal.signal(signal.SIGINT, earlier)


def test_python_can_call_a_helper_that_a_kernel_has_used():
    assert exp_of(np.array([0.3]))[0] == exp(0.3) == pytest.approx(np.exp(0.3), rel=1e-15)


def test_only_a_terminal_is_told_of_compiling_and_only_then(plug):
    terminal = "import sys; sys.stderr = sys.stdout; sys.stdout.isatty = lambda: {}"
    assert plug(1, terminal.format(False)) == "1 0\n"
    assert plug(2, terminal.format(True)).startswith("Compiling numerical kernels")
    assert plug(2, terminal.format(True)) == "2 1\n"
