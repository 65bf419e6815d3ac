import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

from estimators.core.errors import InputError
from estimators.numerics.sampling import draws_frame, effective_size, mixing_problems, posterior_table
from estimators.results.bayesian import FromChains


def autoregressive(phi, shape, seed=0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(shape))


def posterior_of(**draws):
    frame = draws_frame(draws, next(iter(draws.values())).shape)
    return FromChains(draws=frame, posterior=posterior_table(frame), priors={})


@pytest.mark.parametrize("phi", [-0.3, 0, 0.8])
def test_effective_size_of_an_autoregression(phi):
    assert effective_size(autoregressive(phi, (4, 20_000))) == pytest.approx(
        80_000 * (1 - phi) / (1 + phi), 0.08
    )


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_table_matches_arviz_on_the_exported_draws():
    arviz = pytest.importorskip("arviz")
    shape = (4, 301)
    result = posterior_of(
        slow=autoregressive(0.97, shape),
        skewed=np.exp(autoregressive(0.4, shape, 1)),
        antithetic=autoregressive(-0.5, shape, 2),
        apart=autoregressive(0.2, shape, 3) + np.arange(4)[:, None],
        unequal=autoregressive(0.2, shape, 4) * np.arange(1, 5)[:, None],
    )
    data = result.to_arviz()
    theirs = {
        "r_hat": arviz.rhat(data),
        "ess_bulk": arviz.ess(data, method="bulk"),
        "ess_tail": arviz.ess(data, method="tail", prob=(0.05, 0.95)),
        "mcse": arviz.mcse(data),
    }
    for column, values in theirs.items():
        expected = [float(values[name]) for name in result.draws]
        np.testing.assert_allclose(result.posterior[column], expected, rtol=1e-9, err_msg=column)


def test_arviz_1_gets_its_groups_in_one_mapping(monkeypatch):
    monkeypatch.setitem(
        sys.modules, "arviz", SimpleNamespace(__version__="1.0.0", from_dict=lambda data: data)
    )
    draws = autoregressive(0, (2, 50))
    np.testing.assert_array_equal(posterior_of(x=draws).to_arviz()["posterior"]["x"], draws)


def test_without_arviz_only_the_export_fails(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    result = posterior_of(x=autoregressive(0, (4, 500)))
    assert mixing_problems(result.posterior) == ()
    with pytest.raises(InputError, match="pip install arviz"):
        result.to_arviz()


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (autoregressive(0, (4, 500)) + 0.3 * np.arange(4)[:, None], "R-hat is"),
        (autoregressive(0, (1, 2000)) + np.linspace(0, 1, 2000), "R-hat is"),
        (autoregressive(0, (4, 50)), "effective draws"),
        (np.ones((4, 500)), "x has 0 effective draws"),
    ],
    ids=["apart", "trend", "short", "stuck"],
)
def test_poor_chains_are_reported(draws, message):
    assert message in "; ".join(mixing_problems(posterior_of(x=draws).posterior))
