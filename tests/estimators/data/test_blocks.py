import subprocess
import sys
import threading

from estimators.data.blocks import on_threads
from fokkerplanck.compiled import limit_threads

JOBS = [()] * 4


def test_reading_obeys_the_thread_limit_of_the_fits():
    with limit_threads(1):
        assert set(on_threads(threading.get_ident, JOBS)) == {threading.get_ident()}
    with limit_threads(2):
        assert threading.get_ident() not in on_threads(threading.get_ident, JOBS)


def test_reading_obeys_numbas_variable_without_loading_numba(clean, write):
    script = f"""
import os, sys, threading, estimators
from estimators.data.blocks import on_threads
estimators.read_bars({str(write(clean.to_csv()))!r})
for limit in "12":
    os.environ["NUMBA_NUM_THREADS"] = limit
    print(threading.get_ident() in on_threads(threading.get_ident, {JOBS}))
print("numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == [
        "True",
        "False",
        "False",
    ]
