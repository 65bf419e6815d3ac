"""The bars' densities on the nodes of ln(sigma), for each bar only where they can matter."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.components.brownian import BrownianBar
from estimators.components.moments import log_sigma_proxy, moved, range_share
from estimators.components.space import StateSpace
from estimators.core.arrays import Floats, Indices, Params
from estimators.core.errors import InputError
from estimators.filters.grid.line_kernels import Densities
from estimators.filters.lattice import checked_peaks
from fokkerplanck.compiled.lanes import LANES

KEPT_BYTES = 2**28
"""Past this, a pass makes a block's table again on its way back rather than keep it."""
_POSTERIOR_SD = 0.155  # of ln(sigma), given a bar with a range and the bars before it, in its tails
_WEEK = np.array([0.3, 0.25, 0.2, 0.15, 0.1])  # how it weighs those five bars, the latest first


class Windows:
    """The nodes that a bar needs: those within ``reach`` posterior sds of where it and its week point.

    That is a guess. A filter reports how much mass it finds at the ends, and the worst bars get all the nodes
    from then on. So does a bar without a range, whose posterior is too broad for its ends to tell what lies
    beyond, and so do the bars of a plug-in, since nothing is known of the shape of its density.
    """

    def __init__(self, space: StateSpace, reach: float) -> None:
        self._space, self.reach, moves = space, reach, space.moves
        self.wide, self._proxy = ~(moves.high > moves.low), np.empty(0)
        if type(space.observation) is BrownianBar and not self.wide.all():
            proxy = np.interp(np.arange(len(space)), np.flatnonzero(moved(moves)), log_sigma_proxy(moves))
            # As in Garman and Klass's estimate, a range that is mostly body says less. This averages 0.
            with np.errstate(divide="ignore", invalid="ignore"):
                body = np.nan_to_num(moves.close / (moves.high - moves.low)).clip(-1, 1)
            self._proxy = proxy + 0.5 * np.log1p(-0.6 * body**2) + 0.1

    def on(self, nodes: Floats, rows: slice, params: Params) -> tuple[int, Indices] | None:
        """Their width, and the node at which each starts. None if they would save little."""
        step = nodes[1] - nodes[0]
        width = LANES * math.ceil((2 * self.reach * _POSTERIOR_SD / step + 1) / LANES)
        if not len(self._proxy) or width + self.wide[rows].mean() * len(nodes) > 0.8 * len(nodes):
            return None
        own = self._proxy[rows] - self._space.offset(self._space.moves[rows], params)
        week = np.convolve(np.append(np.full(len(_WEEK), own[0]), own[:-1]), _WEEK, "valid")
        # A Kalman gain, from the variances of the state's forecast and of the proxy.
        centre = own + (week - own) * (0.05 / (0.075 + self._space.noise_sd(params) ** 2))
        centre -= math.log(range_share(params.get("delta", 0.0)))
        first = np.rint((centre - nodes[0]) / step - (width - 1) / 2)
        return width, np.fmin(np.fmax(first, 0), len(nodes) - width).astype(np.intp)

    def suffice(self, rows: slice, at_ends: Floats) -> bool:
        """Whether these shares of the posteriors, on the ends of their windows, are small. If not, widen.

        A thirtieth as much lies beyond, which is what the log-likelihood loses.
        """
        allowed = len(at_ends) * math.exp(-(self.reach**2) / 4)
        if at_ends.sum() <= allowed:
            return True
        order = np.argsort(at_ends)  # with room to spare, so that the next passes need no second try
        self.wide[rows.start + order[~(np.cumsum(at_ends[order]) <= allowed / 10)]] = True
        return False


class Table:
    """The densities of n bars at M uniform values of the state's ln(sigma), each scaled to a peak of 1.

    They are evaluated in pieces of one width: a bar's window, or as many as cover all the nodes.
    """

    def __init__(
        self, space: StateSpace, rows: slice, nodes: Floats, params: Params, windows: Windows | None = None
    ) -> None:
        self._space, self._rows, self._nodes, size = space, rows, nodes, rows.stop - rows.start
        self._changes: dict[str, Floats] = {}
        self._width, first, self.is_narrow = len(nodes), np.zeros(size, np.intp), np.zeros(size, bool)
        if windows and (found := windows.on(nodes, rows, params)):
            self.is_narrow = ~windows.wide[rows]
            self._width, first = found[0], found[1] * self.is_narrow
        count = np.where(self.is_narrow, self._width, len(nodes))
        pieces = -(-count // self._width)
        self._bars, self._first_piece = np.repeat(np.arange(size), pieces), np.cumsum(pieces) - pieces
        within_bar = np.arange(len(self._bars)) - self._first_piece[self._bars]
        self._places = first[self._bars] + self._width * within_bar  # the first node of each piece
        log_density, start = self._evaluate(params), self._width * self._first_piece
        self.peak = checked_peaks(np.maximum.reduceat(log_density.ravel(), start), rows)
        values = np.exp(log_density - self.peak[self._bars, None])
        self.densities = Densities(values.reshape(1, -1), start, first, count)

    def change(self, smoothed: Floats, near: Params, name: str) -> Floats:
        """What each bar's density adds to the log-likelihood at ``near``, which differs in ``name``."""
        if name not in self._changes:
            values = self.densities.values.reshape(-1, self._width)
            with np.errstate(divide="ignore", invalid="ignore"):
                change = self._evaluate(near) - self.peak[self._bars, None] - np.log(values)
            change[values == 0] = 0.0  # as is the mass
            self._changes[name] = change
        by_piece = np.vecdot(smoothed.reshape(-1, self._width), self._changes[name])
        return np.add.reduceat(by_piece, self._first_piece)

    def reached_by(self, bars: Indices) -> tuple[int, int]:
        """The start and the stop of the nodes that these bars have between them."""
        first, count = self.densities.first[bars], self.densities.width[bars]
        return int(first.min()), int((first + count).max())

    def spread_out(self, values: Floats, bars: Indices, nodes: slice) -> Floats:
        """A row for each bar, from ``values`` laid out as the densities. ``nodes`` must hold the windows."""
        _, start, first, count = self.densities
        rows = np.zeros((len(bars), nodes.stop - nodes.start))
        for width in {count[bars].min(), count[bars].max()}:
            which = np.flatnonzero(count[bars] == width)
            found = sliding_window_view(values.ravel(), width)[start[bars[which]]]
            targets = sliding_window_view(rows, width, axis=1, writeable=True)
            targets[which, first[bars[which]] - nodes.start] = found
        return rows

    def _evaluate(self, params: Params) -> Floats:
        """The log densities, a row for each piece. A last piece repeats the last node."""
        moves, nodes = self._space.moves[self._rows], self._nodes[None]
        if self._width < nodes.size:
            windows = sliding_window_view(np.append(nodes, np.full(self._width, nodes[0, -1])), self._width)
            moves, nodes = moves[self._bars], windows[self._places]
        values = np.asarray(self._space.logpdf(moves[:, None], nodes, params), float)
        if values.shape != (shape := (len(moves), self._width)):  # the kernels check no index
            name = type(self._space.observation).__name__
            raise InputError(f"{name}.logpdf must return bars by volatilities, {shape}, not {values.shape}")
        return values
