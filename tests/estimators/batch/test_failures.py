"""What must not be resumed, and clusters that fail."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from types import ModuleType

import numpy as np
import pytest
from scipy import stats

import estimators as est
from estimators.components.dynamics import Autoregression
from estimators.workflows.batch import digest as digests
from estimators.workflows.batch import workers


class Tuned(Autoregression):
    def __init__(self, setting):
        super().__init__()
        self.setting = setting


class Slotted:
    __slots__ = ("value",)

    def __init__(self, value):
        self.value = value


def module_with(rate):
    module = ModuleType("config")
    module.rate = rate
    return module


SETTINGS = {
    "tuple": lambda x: (1, x),
    "list": lambda x: [[x]],
    "array": lambda x: np.array([x]),
    "shape": lambda x: np.zeros((x, 2 // x)),
    "dict": lambda x: {"a": x},
    "set": lambda x: {x, "a"},
    "object": Slotted,
    "class": lambda x: type("Config", (), {"rate": x}),
    "method": lambda x: type("Helper", (), {"rate": lambda self: x})(),
    "module": module_with,
    "histogram": lambda x: stats.rv_histogram(([1, x], [0, 1, 2]))(),
    "closure": lambda x: lambda: x,
    "partial": lambda x: partial(np.clip, x),
    "function": lambda x: (np.exp, np.log)[x - 1],
    "code": lambda x: (lambda y: y + 1, lambda y: y + 2)[x - 1],
}


@pytest.mark.parametrize("kind", SETTINGS)
def test_every_setting_of_a_plugin_counts(kind):
    first, again, other = (digests.digest(Tuned(SETTINGS[kind](x))) for x in (1, 1, 2))
    assert first == again != other


def test_the_class_of_a_plugin_and_the_version_count(monkeypatch):
    seen = {digests.digest(Tuned(0))}
    monkeypatch.setattr(Tuned, "weights", (1, 2), raising=False)
    seen.add(digests.digest(Tuned(0)))
    monkeypatch.setattr(digests, "version", lambda _: "99")
    assert len(seen | {digests.digest(Tuned(0))}) == 3


def test_what_cannot_be_described_is_never_resumed():
    plugin = Tuned(x for x in "ab")
    assert digests.digest(plugin) != digests.digest(plugin)


def test_a_cluster_without_workers_and_a_scheduler_that_dies(tmp_path, monkeypatch):
    def start(kind, *arguments):
        places = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *places, *arguments]
        process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", note := tmp_path / "scheduler")
        while not (note.exists() and note.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(note.read_text())["address"]
        with monkeypatch.context() as patch, pytest.raises(est.InputError, match="no workers"):
            patch.setattr(workers, "_WORKERLESS_SECONDS", 0)
            est.replicate(str, 2, executor=address)
        start("worker", address, "--nthreads", "2", "--no-nanny")
        outcomes = workers.completed({"done": int, "left": partial(time.sleep, 600)}, address, None)
        assert next(outcomes) == ("done", 0)
        scheduler.kill()
        assert [(key, str(error)) for key, error in outcomes] == [
            ("left", f"the Dask scheduler at {address} has gone")
        ]


def test_a_ticker_that_the_terminal_cannot_spell(tmp_path, monkeypatch):
    frame = est.simulate_bars({"sigma": 0.01}, 30, seed=1).assign(symbol="平安\x1b[2J")
    frame.to_csv(tmp_path / "bars.csv", index=False)
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    printed = subprocess.check_output(
        [sys.executable, "-m", "estimators.cli", "check", tmp_path / "bars.csv"]
    )
    assert rb"30 bars of \u5e73\u5b89\x1b[2J" in printed
