import csv
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import estimators as est
from estimators.workflows.batch.names import file_stem
from estimators.workflows.batch.workers import completed

QUICK = partial(est.StochasticVolatility, factors=1, leverage=False, discrete=False)
NAMES = ["BRK/B", "../up", "=1+1", "000001", "NA", "con", "CON"]


@pytest.fixture(scope="module")
def tickers():
    truth = {"alpha": -4.5, "phi": 0.9, "tau": 0.2}
    return {name: est.simulate_bars(truth, 120, seed=seed) for seed, name in enumerate(NAMES)}


@pytest.fixture(scope="module")
def serial(tickers):
    return est.fit_many(tickers, QUICK, workers=1).to_frame()


def test_a_bad_ticker_does_not_stop_the_rest(tickers, tmp_path):
    sources = {"short": tickers["NA"][:5], "absent": tmp_path / "absent.csv", "good": tickers["NA"]}
    batch = est.fit_many(sources, QUICK, workers=1)
    assert list(batch.fits) == ["good"]
    assert "too few bars" in batch.errors["short"]
    assert "absent.csv" in batch.errors["absent"]
    assert batch.fits["good"].loglik == QUICK(tickers["NA"]).fit().loglik


def test_results_do_not_depend_on_the_workers(tickers, serial):
    pd.testing.assert_frame_equal(
        est.fit_many(tickers, QUICK, workers=2).to_frame(), serial, check_exact=True
    )
    with ThreadPoolExecutor(3) as threads:
        pd.testing.assert_frame_equal(
            est.fit_many(tickers, QUICK, executor=threads).to_frame(), serial, check_exact=True
        )


def test_a_seeded_ticker_does_not_depend_on_its_company(tickers):
    def loglik(*names):
        chosen = dict.fromkeys(names, tickers["NA"])
        return est.fit_many(chosen, QUICK, method="liu-west", seed=1, particles=2000, workers=1).to_frame()[
            "loglik"
        ]

    assert loglik("A", "B")["B"] == loglik("B")["B"] != loglik("A")["A"]


def test_an_interrupted_run_resumes_and_a_changed_job_is_redone(tickers, serial, tmp_path, monkeypatch):
    real, calls = est.StochasticVolatility.fit, []

    def interrupted(model, *arguments, **options):
        calls.append(model)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return real(model, *arguments, **options)

    monkeypatch.setattr(est.StochasticVolatility, "fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        est.fit_many(tickers, QUICK, folder=tmp_path, workers=1)
    again = est.fit_many(tickers, QUICK, folder=tmp_path, workers=1)
    assert again.resumed == tuple(NAMES[:3])
    assert len(calls) == len(NAMES) + 1
    pd.testing.assert_frame_equal(again.to_frame(), serial)

    next(tmp_path.glob(f"{file_stem('con')}*")).write_bytes(b"cut short")
    changed = est.fit_many(tickers | {"NA": tickers["NA"][:100]}, QUICK, folder=tmp_path, workers=1)
    assert set(NAMES) - set(changed.resumed) == {"NA", "con"}
    assert not est.fit_many({"NA": tickers["NA"]}, partial(QUICK, drift=True), folder=tmp_path).resumed


def test_names_stay_text_and_inside_the_folder(tickers, tmp_path):
    est.fit_many(tickers, QUICK, folder=tmp_path / "fits", workers=1)
    assert [path.name for path in tmp_path.iterdir()] == ["fits"]
    assert len({path.name.lower() for path in (tmp_path / "fits").glob("*.ochl")}) == len(NAMES)
    with (tmp_path / "fits/summary.csv").open() as text:
        assert [row["symbol"] for row in csv.DictReader(text)] == [name.replace("=", "'=") for name in NAMES]


def test_a_process_that_dies_costs_only_its_own_task():
    tasks = {"before": partial(abs, -1), "fatal": partial(os._exit, 1), "after": partial(abs, -2)}
    outcomes = dict(completed(tasks, None, 2))
    assert isinstance(outcomes.pop("fatal"), Exception)
    assert outcomes == {"before": 1, "after": 2}


def test_killing_a_dask_worker_loses_no_ticker(tickers, serial):
    from distributed import Client, LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster, set_as_default=False) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                for address in [address for address, running in client.processing().items() if running][:1]:
                    os.kill(pids[address], signal.SIGKILL)
                    killed.append(address)
                time.sleep(0.02)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        batch = est.fit_many(tickers, QUICK, executor=cluster.scheduler_address)
        killer.join()
    assert killed
    pd.testing.assert_frame_equal(batch.to_frame(), serial, check_exact=True)


def test_replications_have_their_own_streams_and_fail_loudly():
    draws = est.replicate(lambda rng: rng.random(), 6, seed=1, workers=2)
    assert draws[:4] == est.replicate(lambda rng: rng.random(), 4, seed=1, workers=1)
    assert len(np.unique(draws)) == 6
    with pytest.raises(ZeroDivisionError):
        est.replicate(lambda rng: 1 / 0, 2, workers=1)


def test_a_model_that_cannot_be_made_costs_only_its_ticker():
    bars = est.simulate_bars({"sigma": 0.01}, 50, seed=1)
    batch = est.fit_many(
        {"A": {}, "B": {"bars": bars}}, lambda x: est.ConstantVolatility(x["bars"]), workers=1
    )
    assert (list(batch.fits), batch.errors) == (["B"], {"A": "KeyError: 'bars'"})


@pytest.mark.parametrize("seed", [-1, "a", 1.5])
def test_a_bad_seed_is_named(tickers, seed):
    with pytest.raises(est.InputError, match="seed must be"):
        est.fit_many(tickers, seed=seed)
    with pytest.raises(est.InputError, match="seed must be"):
        est.replicate(str, 2, seed=seed)
