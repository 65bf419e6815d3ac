"""The smoothed paths, with the uncertainty of the parameters in them."""

import numpy as np

from estimators.arrays import Floats
from estimators.inference.mcmc.diagnostics import scale_reduction, split
from estimators.inference.mcmc.smoothing import Smoothed
from estimators.models.pair_dynamics import PairDynamics
from estimators.results.pair_paths import QUANTITIES, quantities
from estimators.results.paths import INTERVAL

_MOST_PATHS, _FEWEST_PATHS = 2000, 400
_MOST_VALUES = 10**7
_LARGEST_R_HAT = 1.2


class PairRecord:
    """Means over all sweeps, and evenly thinned paths for the quantiles, in bounded memory."""

    def __init__(self, dynamics: PairDynamics) -> None:
        self._dynamics, self._kept = dynamics, list[np.ndarray]()
        self._sums, self._sweeps, self._stride = np.zeros(()), 0, 1

    def add(self, path: Floats, noisy: Floats) -> None:
        """Both are (k, n, 3)."""
        persistent, values = (quantities(self._dynamics, states.T).T for states in (path, noisy))
        self._sums = self._sums + np.array([values.mean(axis=0), persistent.mean(axis=0)])
        if self._sweeps % self._stride == 0:
            self._kept.append(values.astype(np.float32))
        self._sweeps += 1
        room = max(min(_MOST_VALUES // values[0].size, _MOST_PATHS), _FEWEST_PATHS) // len(path)
        if len(self._kept) > max(room, 100):
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def smoothed(self, remarks: tuple[str, ...]) -> Smoothed:
        """Its columns are (n, 4), over the `QUANTITIES`."""
        kept, means = np.stack(self._kept, axis=1), self._sums / self._sweeps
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
        problem = f"R-hat is {worst:.2f} for {QUANTITIES[which]} at bar {bar + 1:,}, above {_LARGEST_R_HAT}"
        return Smoothed(
            columns, {"largest_path_r_hat": worst}, (problem,) * (worst > _LARGEST_R_HAT), remarks
        )
