"""A level that follows a one-dimensional diffusion."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from estimators.components.diffusion import Process
from estimators.core.arrays import Seed
from estimators.core.errors import InputError
from estimators.results.diffusion import DiffusionFit
from estimators.specifications.diffusion import DiffusionModel
from estimators.specifications.model import BarSource

_BARS_PER_PARAMETER = 2  # with one, a drift could pass through every close


class Diffusion(DiffusionModel):
    """A level X, such as a spread, a yield or a volatility index, with dX = drift dt + sqrt(diffusion) dW.

    The built-in processes are dX = kappa (theta - X) dt + sigma X^gamma dW. Time is in bars, X is in the
    data's own units, and each bar is scored given its open.

    Args:
        bars: a `Bars`, a DataFrame, a Series of closes or a path. They are read as levels.
        process: ``"ou"`` (gamma = 0, and X of any sign), ``"cir"`` (gamma = 1/2), ``"ckls"`` (a free gamma),
            or your own `Process`.
        observe: ``"ochl"`` or ``"close"``.
        discrete: take the extremes as falling short of the true ones by delta local standard deviations,
            with ties censored. False takes them as those of continuous paths.
        trades: set delta to 0.5826 / sqrt(trades per bar), rather than estimate it.
        fixed: values at which to hold parameters.
    """

    _KIND: ClassVar[str] = "diffusion"

    _METHODS: ClassVar[Mapping[str, str]] = {"mle": "estimators.methods.diffusion"}

    def __init__(
        self,
        bars: BarSource,
        process: str | Process = "ou",
        observe: str = "ochl",
        discrete: bool = True,
        *,
        trades: float | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        self._specify(bars, process, observe, discrete, trades, fixed)

    def fit(
        self, method: str = "mle", seed: Seed = None, *, progress: bool = False, **options: Any
    ) -> DiffusionFit[Self]:
        """Estimate the free parameters by maximum likelihood. A free delta comes from the shapes of the bars.

        Args:
            options: ``robust=True`` gives standard errors that allow for a wrong model.
                ``delta_from="likelihood"`` maximises over delta too. ``start`` maps names to starting values.
        """
        usable, fewest = self._space.scored.sum(), _BARS_PER_PARAMETER * len(self.free)
        if usable < fewest:
            raise InputError(f"too few bars: {usable} can be used, and this fit needs at least {fewest}")
        return DiffusionFit(model=self, **self._estimate(method, seed, progress, options))
