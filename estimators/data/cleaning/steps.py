"""Find the price step (the tick), which changes over the years."""

import numpy as np

from estimators.core.arrays import Floats
from estimators.data.blocks import in_blocks
from estimators.data.raw import Integers, Mask

WINDOW = 64  # bars: enough prices to rule out a false grid, and few enough to follow a change
SHARE = 0.8  # of a window's distinct prices; some trades print between the steps
BINARY_STEPS = 2.0 ** -np.arange(3, 9)  # eighths to 256ths, as before decimalisation and for bonds
DIGITS = (5, 2.5, 2, 1)


def price_steps(prices: Floats) -> Floats:
    """The step at each bar, or 0. After the first window it depends on earlier bars only."""
    count = prices.shape[1]
    ends = _window_ends(count)
    rows = ends[:, None] - np.arange(1, min(WINDOW, count) + 1)
    levels = np.sort(prices[:, rows].transpose(1, 0, 2).reshape(len(ends), -1), axis=1)
    levels[:, 1:][np.diff(levels, axis=1) <= 1e-13 * np.abs(levels[:, 1:])] = np.nan
    levels.sort(axis=1)
    telling = np.isfinite(levels).sum(axis=1) >= 3
    steps = np.concatenate([[0.0], _coarsest_grid(levels[telling])])[np.cumsum(telling)]
    by_bar = np.repeat(steps, np.diff([0, *ends[1:], count]))
    finer = np.flatnonzero(in_blocks(_shows_finer_step, prices, by_bar))
    by_bar[finer] = np.abs(prices[1, finer] - prices[2, finer])
    return by_bar


def _shows_finer_step(prices: Floats, steps: Floats) -> Mask:
    width = np.abs(prices[1] - prices[2])
    return (width < 0.9 * steps) & (width > 1e-6 * np.abs(prices[1]))


def _window_ends(count: int) -> Integers:
    """Look every 16 bars, and more seldom far into a long series."""
    ends = [min(WINDOW, count)]
    while (end := ends[-1] + max(16, ends[-1] // 64)) < count:
        ends.append(end)
    return np.array(ends)


def _coarsest_grid(levels: Floats) -> Floats:
    """For each row of sorted distinct prices, padded with NaN, the largest step that they lie on."""
    counts = np.isfinite(levels).sum(axis=1)
    if not len(levels):
        return np.empty(0)
    spacing = np.sort(np.diff(levels, axis=1), axis=1)[np.arange(len(levels)), (counts - 2) // 2]
    decade = np.floor(np.log10(1.25 * spacing))
    decimal_steps = [digit * 10.0 ** (decade - finer) for finer in range(7) for digit in DIGITS]
    best = np.zeros(len(levels))
    for step in (*decimal_steps, *np.outer(BINARY_STEPS, np.ones(len(levels)))):
        rows = np.flatnonzero(
            (step > best) & (step <= 1.25 * spacing) & (step > 1e-10 * np.abs(levels[:, 0]))
        )
        for columns in (WINDOW, 4 * WINDOW):  # the first prices rule out most steps
            units = levels[rows, :columns] / step[rows, None]
            # Vendors keep prices in single precision and print them to six decimals.
            rows = rows[_on_grid(units, np.minimum(1e-7 * np.abs(units) + 1e-4, 0.1), counts[rows])]
        best[rows] = step[rows]
    # A split adjustment leaves a coarse grid whose step is not a round number.
    odd = _on_grid((levels - levels[:, :1]) / spacing[:, None], 0.02, counts) & (counts >= 6)
    return np.where(odd & (spacing > 1.5 * best) & (spacing > 1e-10 * np.abs(levels[:, 0])), spacing, best)


def _on_grid(units: Floats, tolerance: Floats | float, counts: Integers) -> Mask:
    """Whether enough of each row's ``counts`` prices are whole, if all those beyond ``units`` are."""
    whole = np.count_nonzero(np.abs(units - np.rint(units)) <= tolerance, axis=1)
    return whole + np.maximum(counts - units.shape[1], 0) >= SHARE * counts
