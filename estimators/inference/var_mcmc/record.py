"""The smoothed paths, with the uncertainty of the parameters in them."""

import numpy as np

from estimators.core.arrays import Floats
from estimators.inference.mcmc.diagnostics import scale_reduction, split
from estimators.inference.mcmc.smoothing import PATH_R_HAT, Smoothed, ThinnedPaths
from estimators.models.pair_dynamics import PairDynamics
from estimators.results.pair_paths import QUANTITIES, quantities
from estimators.results.paths import INTERVAL


class PairRecord:
    """The volatilities and the correlation over the recorded sweeps."""

    def __init__(self, dynamics: PairDynamics) -> None:
        self._dynamics, self._paths = dynamics, ThinnedPaths()

    def add(self, path: Floats, noisy: Floats) -> None:
        """Both are (k, n, 3)."""
        persistent, values = (quantities(self._dynamics, states.T).T for states in (path, noisy))
        self._paths.add(values, np.array([values.mean(axis=0), persistent.mean(axis=0)]))

    def smoothed(self, remarks: tuple[str, ...]) -> Smoothed:
        """Its columns are (n, 4), over the `QUANTITIES`."""
        kept, means = self._paths.gathered()
        lower, upper = np.quantile(kept, INTERVAL, axis=(0, 1)).astype(float)
        columns = {
            "smoothed": means[0],
            "smoothed_lower": lower,
            "smoothed_upper": upper,
            "persistent": means[1],
        }
        r_hats = np.nan_to_num(
            scale_reduction(split(kept[..., :3] - means[0, :, :3].astype(np.float32))), nan=1
        )
        worst, (bar, which) = float(r_hats.max()), divmod(int(r_hats.argmax()), 3)
        problem = f"R-hat is {worst:.2f} for {QUANTITIES[which]} at bar {bar + 1:,}, above {PATH_R_HAT}"
        return Smoothed(columns, {"largest_path_r_hat": worst}, (problem,) * (worst > PATH_R_HAT), remarks)
