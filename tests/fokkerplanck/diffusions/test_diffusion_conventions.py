"""Shapes, bad input, errors that name a bar, and compilation."""

import pickle

import numpy as np
import pytest

import fokkerplanck as fp
from fokkerplanck import diffusions as fd
from fokkerplanck.diffusions import inversion, legs

pytestmark = pytest.mark.filterwarnings("error")

BAR = 1.0, 1.1, 0.9, 1.3
CIR = (lambda x: 1 - x), (lambda x: 0.1 * x)


def test_arguments_broadcast_and_a_bar_does_not_depend_on_its_neighbours():
    closes, times = np.linspace(0.9, 1.3, 700)[:, None], np.array([0.1, 1, 5])
    values, errors = fd.diffusion_ochl_logpdf(1, closes, 0.9, 1.3, *CIR, times, return_error=True)
    assert values.shape == errors.shape == (700, 3)
    alone = fd.diffusion_ochl_logpdf(1, closes[650, 0], 0.9, 1.3, *CIR, 5)
    assert isinstance(alone, float)
    assert alone == values[650, 2]
    assert fd.diffusion_close_logpdf([], [], *CIR).shape == (0,)


def test_bars_outside_the_support_are_impossible_and_nan_stays_in_its_place():
    bars = [BAR, (1, 1.4, 0.9, 1.3), (1, 1, 1, 1.3), (1, 1, 1, 1), (1, 1, 0.9, np.inf), (1, np.nan, 0.9, 1.3)]
    values = fd.diffusion_ochl_logpdf(*np.transpose(bars), *CIR)
    np.testing.assert_array_equal(values, [fd.diffusion_ochl_logpdf(*BAR, *CIR), *[-np.inf] * 4, np.nan])


def test_ties_are_possible_only_with_a_shortfall():
    assert np.isfinite(fd.censored_diffusion_ochl_logpdf(1, 1, 1, 1, *CIR, 0.05))
    assert fd.censored_diffusion_ochl_logpdf(1, 1.1, 1, 1.3, *CIR, 0) == -np.inf
    assert fd.censored_diffusion_ochl_logpdf(*BAR, *CIR, 0) == fd.diffusion_ochl_logpdf(*BAR, *CIR)


def test_a_low_within_the_shortfall_of_an_edge_can_only_tie():
    lows = [1e-4, 0.5e-4]
    tied, untied = fd.censored_diffusion_low_close_logpdf(1e-4, 0.5, lows, *CIR, 0.2)
    assert tied == fd.diffusion_close_logpdf(1e-4, 0.5, *CIR)
    assert untied == -np.inf


@pytest.mark.parametrize(
    ("diffusion", "options", "reason"),
    [
        (lambda x: x, {}, "must be positive and finite, but is -0.2 at -0.2"),
        (lambda x: x**1.5, {}, "but is nan at -0.2"),
        (lambda x: x**2, {}, "the diffusion is too small|but is 0"),
        (lambda x: np.abs(x - 0.123), {}, "the diffusion is too small|but is 0"),
        (lambda x: x**2 - 0.001, {}, "must be positive"),
        (1.0, {"domain": (0, np.inf)}, r"-0.2 is outside the state space \(0, inf\)"),
    ],
)
def test_the_error_names_the_bar_on_which_the_model_fails(diffusion, options, reason):
    lows = np.full(1500, 0.9)
    lows[[3, 1200]] = np.nan, -0.2
    with pytest.raises(
        ValueError, match=rf"bar 1200 \(open 1, close 1.1, low -0.2, high 1.3\): .*({reason})"
    ) as caught:
        fd.diffusion_ochl_logpdf(1, 1.1, lows, 1.3, CIR[0], diffusion, **options)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(copy, fd.StateSpaceError)
    assert copy.bar == (1200,)
    assert str(copy).endswith(copy.reason)


def test_a_drift_that_is_not_finite_is_named_too():
    with pytest.raises(fd.StateSpaceError, match=r"the bar \(open 1, close -1\): the drift must be finite"):
        fd.diffusion_close_logpdf(1, -1, np.log, 1.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": 0}, "t must be positive"),
        ({"delta": -0.1}, "delta must be"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"domain": (1, 0)}, "domain must be"),
        ({"close": "a"}, "close must be a real number"),
        ({"diffusion": -1}, "diffusion must be positive"),
        ({"drift": [1, 2]}, "drift must be a real number, or a function"),
        ({"drift": lambda x: 1j * x}, "drift must be a real number, or a function"),
        ({"drift": lambda x: 1 if x > 0 else 0}, "drift must accept a NumPy array"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    arguments = dict(zip(["open", "close", "low", "high", "drift", "diffusion"], BAR + CIR, strict=True))
    with pytest.raises(ValueError, match=message):
        fd.censored_diffusion_ochl_logpdf(**arguments | {"delta": 0.05} | change)


def test_a_missed_tolerance_warns():
    with pytest.warns(fp.ConvergenceWarning, match="missed on 1 of 1 bars") as caught:
        fd.diffusion_ochl_logpdf(*BAR, *CIR, tolerance=1e-17)
    assert caught[0].filename == __file__


def test_a_new_function_compiles_nothing():
    def overwriting(x):
        x *= 0.1
        return x

    fd.diffusion_close_logpdf([1, 1], [1.1, 1.2], *CIR)
    kernels = inversion.invert, legs._advance, legs._sample_points
    assert fd.diffusion_ochl_logpdf(*BAR, CIR[0], overwriting) == fd.diffusion_ochl_logpdf(*BAR, *CIR)
    fd.censored_diffusion_high_close_logpdf(np.float32(1), [[2]], 3, lambda x: 1, np.cosh, 0.1, tolerance=1)
    assert [len(kernel.signatures) for kernel in kernels] == [1, 1, 1]
