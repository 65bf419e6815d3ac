import numpy as np
import pytest

import estimators as est

MOVING = {
    **{"alpha1": -4.6, "phi1": 0.5, "tau1": 0.2, "leverage1": -0.6, "alpha2": -4.0, "phi2": 0.7, "tau2": 0.1},
    **{"alpha_rho": 1.0, "phi_rho": 0.6, "tau_rho": 0.3, "shock_12": 0.5},
}


def test_the_params_of_a_seasonal_fit_give_bars_at_the_usual_level():
    seasonal = est.simulate_pair(MOVING | {"season1": 1.0, "season2": 0.9}, 5, seed=0)
    np.testing.assert_array_equal(seasonal, est.simulate_pair(MOVING, 5, seed=0))


def test_the_states_follow_their_equations():
    a, b = est.simulate_pair(MOVING, 3000, seed=0, trades=1)
    states = np.array([np.log(a.sigma) + 4.6, np.log(b.sigma) + 4, 2 * np.arctanh(a.rho) - 1])
    shocks = states[:, 1:] - np.array([[0.5], [0.7], [0.6]]) * states[:, :-1]
    np.testing.assert_allclose(shocks.std(axis=1), [0.2, 0.1, 0.3], rtol=0.05)
    x, y = (np.log(frame.close / frame.open) / frame.sigma for frame in (a, b))
    found = np.corrcoef([*shocks, x[:-1]])[0]
    np.testing.assert_allclose(found, [1, 0.5 * 0.8, 0, -0.6], atol=0.06)
    assert np.mean(x * y) == pytest.approx(a.rho.mean(), abs=0.06)


def test_bad_parameters_are_named():
    with pytest.raises(est.InputError, match="sigma2"):
        est.simulate_pair({"sigma1": 0.01, "rho": 0.0}, 5)
    with pytest.raises(est.InputError, match="either deltas or trades"):
        est.simulate_pair(MOVING | {"delta1": 0.1}, 5, trades=10)
