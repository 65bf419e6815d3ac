import numpy as np
import pytest
from scipy import integrate, stats

import fokkerplanck as fp
from fokkerplanck.compiled import threads
from fokkerplanck.one_asset.sampling import _lower_wick


@pytest.mark.parametrize("body", [0.0, 0.05, 1.0, 30.0])
@pytest.mark.parametrize("upper", [1e-3, 0.2, 2.5])
@pytest.mark.parametrize("chance", [1e-15, 1e-3, 0.5, 0.999, 1 - 1e-9, 1.0])
def test_the_lower_wick_is_the_exact_conditional_quantile(body, upper, chance):
    def conditional(wick):
        return np.exp(
            fp.ochl_logpdf(body, -wick, body + upper, 1.0) - fp.high_close_logpdf(body, body + upper, 1.0)
        )

    wick = _lower_wick(body, upper, chance)
    tail = integrate.fixed_quad(conditional, wick, wick + 5 / (1 + body / 5), n=150)[0]
    assert tail == pytest.approx(chance, rel=1e-9, abs=0)


def test_known_moments():
    close, low, high = fp.sample_ochl(1.0, size=400_000, seed=0)
    width = high - low
    known = [(high, np.sqrt(2 / np.pi)), (low**2, 1), (width**2, 4 * np.log(2)), (np.log(width), 0.425676)]
    for values, mean in [*known, (high * low, 1 - 2 * np.log(2)), (close * low, 0.5)]:
        assert abs(values.mean() - mean) < 4 * stats.sem(values)


@pytest.mark.parametrize("mu", [-3.0, 0.4, 500.0, 1e7])
def test_the_low_follows_the_first_passage_law_under_drift(mu):
    sigma, t = 0.7, 2.0
    scale = sigma * np.sqrt(t)

    def below(level):
        reflected = 2 * mu * level / sigma**2 + stats.norm.logcdf((level + mu * t) / scale)
        return stats.norm.cdf((level - mu * t) / scale) + np.exp(reflected)

    close, low, high = fp.sample_ochl(sigma, mu, t, size=50_000, seed=1)
    assert ((low <= np.minimum(close, 0)) & (high >= np.maximum(close, 0))).all()
    assert stats.kstest(low, below).pvalue > 1e-3


def test_shapes():
    assert isinstance(fp.sample_ochl(1.0, seed=0).low, np.float64)
    assert fp.sample_ochl(np.ones((3, 1)), np.zeros(2), seed=0).high.shape == (3, 2)
    assert fp.sample_ochl([1, 2], size=(5, 2), seed=0).close.shape == (5, 2)
    assert fp.sample_ochl(1.0, size=0, seed=0).low.shape == (0,)
    assert np.isnan(fp.sample_ochl([np.nan, 1.0], seed=0)).tolist() == [[True, False]] * 3


def test_draws_depend_on_the_seed_alone(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 1)
    first = fp.sample_ochl(1.0, size=40_000, seed=5)
    monkeypatch.setattr(threads, "thread_count", lambda: 3)
    np.testing.assert_array_equal(fp.sample_ochl(1.0, size=40_000, seed=np.random.default_rng(5)), first)
    assert not np.array_equal(fp.sample_ochl(1.0, size=40_000, seed=6), first)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"sigma": 0}, "sigma"),
        ({"sigma": np.inf}, "finite"),
        ({"sigma": [1, 2], "size": 3}, "size"),
        ({"sigma": 1, "size": -1}, "size"),
    ],
)
def test_invalid_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        fp.sample_ochl(**arguments)
