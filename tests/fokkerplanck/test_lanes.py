import mpmath
import numba
import numpy as np
import pytest

from fokkerplanck.compiled import kernel, lanes
from fokkerplanck.compiled.lanes import LANES, filled, least, load, most, repeated, store, total


@kernel
def everything(given, found):
    a, b = load(given, 0, 3), load(given, 1, 1)
    both = (2 - a) * b / (b + 3.0) + repeated(given, 1, 0) / a - filled(1) * 0.5
    both += a
    lanes.prefetch(given, -(10**9), 0)
    store(found, 0, 1, both)
    found[1, 0], found[1, 1], found[1, 2] = total(a), least(a), most(a)


@kernel
def eight_totals(given, found):
    store(found, 0, 0, lanes.totals(given, 1, 3))


@kernel
def exponentials(given, found):
    for column in range(0, given.shape[1], LANES):
        store(found, 0, column, lanes.exp(load(given, 0, column)))


@pytest.mark.parametrize("function", [everything, everything.py_func], ids=["compiled", "plain"])
def test_lanes_compute_what_numpy_does(function):
    for seed in range(20):
        given, found = np.random.default_rng(seed).normal(size=(2, 11)), np.zeros((2, 10))
        function(given, found)
        a, b = given[0, 3:], given[1, 1:9]
        expected = (2 - a) * b / (b + 3) + given[1, 0] / a - 0.5 + a
        np.testing.assert_allclose(found[0], [0, *expected, 0], rtol=1e-12)
        np.testing.assert_allclose(found[1, :3], [a.sum(), a.min(), a.max()], rtol=1e-12)


def test_eight_vectors_are_summed_in_their_order():
    given, found = np.random.default_rng(0).normal(size=(2, 67)), np.zeros((1, LANES))
    eight_totals(given, found)
    for totals in (found[0], lanes.totals.py_func(given, 1, 3)):
        np.testing.assert_allclose(totals, given[1, 3:].reshape(LANES, LANES).sum(axis=1), rtol=1e-12)


@pytest.mark.parametrize("columns", range(9))
def test_an_aligned_array_starts_a_cache_line(columns):
    array = lanes.aligned(3, columns + 1)
    assert (array.shape, array.ctypes.data % 64, array.flags.c_contiguous) == ((3, columns + 1), 0, True)


def test_the_exponential_is_as_accurate_as_it_says():
    x = np.append(np.linspace(-706, 706, 400), np.linspace(-1, 1, 400))
    found = np.empty((1, len(x)))
    exponentials(x[None], found)
    errors = [abs(float(value / mpmath.exp(at) - 1)) for at, value in zip(x, found[0], strict=True)]
    assert (errors <= 1e-14 + 2e-16 * np.abs(x)).all()


def test_the_exponential_is_zero_out_of_its_range():
    found = np.ones((1, LANES))
    exponentials(np.array([[-708, -1e5, -1e300, -np.inf, 708, 1e17, np.inf, np.nan]]), found)
    assert not found.any()


@pytest.mark.parametrize(
    "given", [np.zeros((2, 11), np.float32), np.zeros((11, 2)).T], ids=["single", "columns"]
)
def test_other_layouts_are_refused_rather_than_misread(given):
    with pytest.raises(numba.TypingError):
        everything(given, np.zeros((2, 10)))
