"""Simulated bars of one asset."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import fokkerplanck as fp
from estimators.components.brownian import BrownianBar
from estimators.components.dynamics import (
    Autoregression,
    Constant,
    Dynamics,
    Jumps,
    SecondAutoregression,
    SlowAutoregression,
    WhiteNoise,
    over_length,
)
from estimators.components.gaps import OvernightGaps, gap_signals, pause_kinds, recent_sigma
from estimators.components.inputs import checked_inputs, inputs_at, unobserved, with_inputs
from estimators.components.observations import Observation, assumes_normal_returns, normal_returns_note
from estimators.components.offsets import Covariate, Offset, Season, checked_offsets, require_readable
from estimators.components.returns import at_scores
from estimators.components.space import Component, Law, StateSpace, is_built_in
from estimators.core.arrays import Floats, Params, Seed, Values
from estimators.core.checks import checked_rng, choice, whole_number
from estimators.core.errors import InputError, warn
from estimators.core.parameters import Parameter, by_name, checked_values
from estimators.data import Moves
from estimators.simulation.trading import Quotes, bar_lengths, batches, bridges, log_opens

_OPTIONAL = (
    Parameter("mu", 0.0),
    Parameter("delta", 0.0, lower=0, closed=True),
    Parameter("omega", 0.0, lower=0, closed=True),
    Parameter("phi2", 0.0, lower=-1, upper=1),
    Parameter("tau2", 0.0, lower=0, closed=True),
)
_ABSENT = {"rho": 0.0} | {parameter.name: 0.0 for parameter in _OPTIONAL}
_DERIVED = ("season", "beta_lagged_volume")  # a fit makes their columns itself, and 0 is their usual value
# The model takes gaps as given, so theirs is a law typical of shares: a Student t, in recent sigmas.
_NIGHT, _NIGHT_FREEDOM = 0.4, 4


def simulate_bars(
    params: Mapping[str, float],
    count: int,
    *,
    trades: int | None = None,
    tick: float = 0.0,
    spread: float = 0.0,
    lengths: ArrayLike | None = None,
    timing: str = "next-day",
    dynamics: Dynamics | None = None,
    second_factor: Dynamics | None = None,
    observe: Observation | None = None,
    offsets: Iterable[Offset] = (),
    dates: ArrayLike | None = None,
    inputs: pd.DataFrame | None = None,
    price: float = 100.0,
    restart: bool = False,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw bars from the model of `ConstantVolatility` or of `StochasticVolatility`.

    Parameters
    ----------
    params : mapping or pandas.Series
        The parameters, per bar and in log units. Their names choose the model, so a fit's ``params`` will do.

        - ``sigma`` gives a constant volatility.
        - ``alpha``, ``phi`` and ``tau`` give an AR(1) factor, which starts from its long-run law. ``rho``
          adds leverage.
        - ``omega`` adds a second factor of white noise, and ``phi2`` with ``tau2`` adds an AR(1) one.
        - ``phi_slow``, ``tau_slow`` and ``rho_slow`` add a slow factor. Names that begin ``jump_`` add jumps.
        - Names that begin ``gap_`` add overnight gaps, drawn from Student's t with 4 degrees of freedom and a
          scale of 0.4 recent sigmas.
        - ``beta_<column>`` adds a covariate from that column of ``inputs``. A fit's season and lagged volume
          stay at their usual values, unless ``inputs`` has columns for them.
        - ``mu`` adds a drift, and ``delta`` makes the extremes fall short by that many sigmas.
    count : int
        The number of bars.
    trades : int, optional
        The number of evenly spaced trades that follow each open. By default the extremes are those of the
        continuous path, drawn exactly. It cannot be given with ``delta``.
    tick : float
        The price step, to whose nearest multiple prices are rounded, in units of price.
    spread : float
        The ask minus the bid, in units of price. Each trade is at one of them, with even chances. With a
        tick, the bid is rounded down and the ask up, which adds a tick to the mean spread.
    lengths : array_like, optional
        Each bar's duration in ordinary bars. The variance grows with it, and the persistence is
        ``phi ** length``.
    timing : {"next-day", "same-day"}
        ``"same-day"`` ties a return to the shock of its own bar.
    dynamics : Dynamics, optional
        Your own law for h. It sees each bar as it was before rounding and bounce.
    second_factor : Dynamics, optional
        Your own law for the second factor.
    observe : Observation, optional
        Your own law of a bar. With your own dynamics or observation, bars are drawn one at a time.
    offsets : iterable of Offset
        Your own terms of ln(sigma). The parameters of all your components go in ``params``.
    dates : array_like, optional
        A time stamp for each bar. By default they are those of ``inputs``, or there are none.
    inputs : pandas.DataFrame, optional
        What the covariates and your components read, by date.
    price : float
        The first open.
    restart : bool
        Whether every bar opens at ``price``, which keeps the relative size of the tick and the spread. The
        overnight gaps then mean nothing. Otherwise each bar opens at the last close, plus any gap.
    seed : int or numpy.random.Generator, optional
        The seed of the draws.

    Returns
    -------
    pandas.DataFrame
        A table that every model takes. It has ``open``, ``high``, ``low`` and ``close``, the true ``sigma``
        and its persistent factor ``h``. With ``lengths`` it also has ``length``, which
        ``read_bars(table, lengths="length")`` reads back.

    Examples
    --------
    >>> bars = est.simulate_bars({"alpha": -4.6, "phi": 0.97, "tau": 0.12}, 500, trades=100, seed=1)
    >>> len(bars), bars.columns.tolist()
    (500, ['open', 'high', 'low', 'close', 'sigma', 'h'])
    """
    count, quotes, given = whole_number("count", count), Quotes(tick, spread), by_name("params", params)
    choice("timing", timing, ("next-day", "same-day"))
    calendar, rng, durations = _calendar(count, dates, inputs), checked_rng(seed), bar_lengths(lengths, count)
    bars = with_inputs(unobserved(calendar.index, durations), calendar, "give one for every date")
    typical = _typical(bars, whole=bool(offsets or bars.inputs))
    law = _law_of(given, observe, dynamics, second_factor, offsets, timing, typical)
    for offset in law.offsets:
        if isinstance(offset, Covariate) and offset.column not in calendar:
            if offset.name.lower() not in _DERIVED:
                raise InputError(
                    f"{offset.name} needs the column {offset.column!r} in inputs; or use fit.simulate()"
                )
            bars = replace(bars, inputs={**bars.inputs, offset.column: np.zeros(count)})
            typical = replace(typical, inputs={**typical.inputs, offset.column: np.zeros(len(typical))})
    values = _complete(given, law, typical)
    if trades is not None and values["delta"]:
        raise InputError("delta stands in for discrete trades, so give either delta or trades")
    market = _Market(law, values, None if trades is None else whole_number("trades", trades), quotes, rng)
    frame = _draw(market, calendar.index, bars, price, restart)
    return frame if lengths is None else frame.assign(length=durations)


def simulate_space(space: StateSpace, params: Params, seed: Seed) -> pd.DataFrame:
    """New bars from 100, on the dates and the inputs of ``space``, and with its gaps in recent sigmas."""
    market = _Market(space, _ABSENT | dict(params), None, Quotes(), checked_rng(seed))
    bars = replace(unobserved(space.index, space.moves.length), inputs=space.moves.inputs)
    frame = _draw(market, space.index, bars, 100.0, False, space.scaled_gaps)
    return frame if (bars.length == 1).all() else frame.assign(length=bars.length)


def _draw(
    market: _Market, index: pd.Index, bars: Moves, price: float, restart: bool, nights: Floats | None = None
) -> pd.DataFrame:
    """``nights`` are the gaps, in recent sigmas."""
    law, params, shocks = market.law, market.params, market.rng.standard_normal(len(bars))
    if type(law.observation).draw_bars is Observation.draw_bars and assumes_normal_returns(
        law.observation, 0.01, params
    ):
        warn(normal_returns_note(law.observation), UserWarning, stacklevel=3)
    g = params["omega"] * shocks
    if params["tau2"]:
        g = _autoregression(params["phi2"], params["tau2"], shocks, bars.length)
    if nights is None:
        nights = _NIGHT * market.rng.standard_t(_NIGHT_FREEDOM, len(bars)) if law.gaps else 0 * g
    if is_built_in(law.observation) and all(map(is_built_in, law.factors)):
        signals = gap_signals(nights, pause_kinds(index)) if law.gaps else None
        h, prices = _all_at_once(market, bars, g, signals, price, restart)
    elif law.same_day or law.jumps or law.gaps or isinstance(law.second, SlowAutoregression):
        raise InputError(
            "your own components cannot be drawn with same-day timing, a slow factor, jumps or gaps"
        )
    else:
        h, prices = _one_by_one(market, bars, g, price, restart)
    if law.gaps and not restart:
        high, low, close = np.log(prices[:, 1:] / prices[:, :1]).T
        gaps = np.nan_to_num(nights * recent_sigma(replace(bars, high=high, low=low, close=close)))
        prices = prices * np.exp(np.cumsum(gaps))[:, None]
    frame = pd.DataFrame(prices, index, ["open", "high", "low", "close"])
    return frame.assign(sigma=law.sigma(bars, h + g, params), h=h)


def _law_of(
    given: Params,
    observe: Observation | None,
    dynamics: Dynamics | None,
    second: Dynamics | None,
    offsets: Iterable[Offset],
    timing: str,
    typical: Moves,
) -> Law:
    """The built-in components follow from those of the given parameters that are not a plug-in's."""
    for option, part, kind in (
        ("observe", observe, Observation),
        ("dynamics", dynamics, Dynamics),
        ("second_factor", second, Dynamics),
    ):
        if not isinstance(part, kind | None):
            raise InputError(
                f"{option} must be an instance of your own {kind.__name__} subclass, not {part!r}"
            )
        if part is not None and timing == "same-day":
            raise InputError(f"timing='same-day' belongs to the built-in model; leave out it or {option}")
    if "phi2" in given and "tau2" not in given:
        raise InputError("no value was given for tau2, without which phi2 has no effect")
    if sum(map(bool, (given.get("omega"), given.get("tau2"), second))) > 1:
        raise InputError("the second factor is either white noise (omega) or an AR(1) (phi2, tau2), not both")
    second = second or (SecondAutoregression() if given.get("tau2") else None)
    own = checked_offsets(offsets)
    require_readable(own, typical)
    plug_ins: tuple[Component | None, ...] = (observe, dynamics, second, *own)
    taken = {p.name for part in plug_ins if part is not None for p in part.parameters(typical)}
    names = [name for name in given if name not in taken]
    stems, slow = {name.partition("_")[0] for name in names}, "phi_slow" in names or "tau_slow" in names
    if slow and second:
        raise InputError("a slow factor is the second factor, so leave out the other")
    covariates = [Covariate(name.removeprefix("beta_")) for name in names if name.startswith("beta_")]
    first = dynamics or (Constant() if "sigma" in given else Autoregression())
    return Law(
        observation=observe or BrownianBar(),
        factors=(first, *filter(None, [SlowAutoregression("rho_slow" in given) if slow else second])),
        noise=None if second else WhiteNoise(),
        offsets=(*([Season()] if "season" in names else []), *covariates, *own),
        same_day=timing == "same-day",
        jumps=Jumps() if "jump" in stems else None,
        gaps=OvernightGaps(slow) if "gap" in stems else None,
    )


def _calendar(count: int, dates: ArrayLike | None, inputs: pd.DataFrame | None) -> pd.DataFrame:
    """The inputs of each bar, by its date."""
    table = None if inputs is None else checked_inputs("inputs", inputs)
    try:
        index = (
            pd.DatetimeIndex(dates)
            if dates is not None
            else pd.RangeIndex(count)
            if table is None
            else table.index
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"dates must be time stamps: {error}") from None
    if len(index) != count:
        raise InputError(f"there are {len(index):,} dates or rows of inputs for {count:,} bars")
    return pd.DataFrame(index=index) if table is None else inputs_at(index, table)


def _typical(bars: Moves, whole: bool) -> Moves:
    """A component names its parameters from bars, so it is shown typical ones: 100, or the ``whole``."""
    typical = bars[np.arange(max(len(bars), 100) if whole else 100) % len(bars)]
    prices = fp.sample_ochl(0.01, size=len(typical), seed=0)
    return replace(typical, close=prices.close, low=prices.low, high=prices.high)


def _complete(given: Params, law: Law, typical: Moves) -> dict[str, float]:
    """``given`` checked, with 0 for each optional parameter that is left out."""
    parts = [
        part for part in law.components if type(part) not in (BrownianBar, WhiteNoise, SecondAutoregression)
    ]
    own = tuple(parameter for part in parts for parameter in part.parameters(typical))
    optional = _OPTIONAL[:2] if isinstance(law.dynamics, Constant) else _OPTIONAL
    values = checked_values(given, own + tuple(p for p in optional if all(p.name != q.name for q in own)))
    if missing := [p.name for p in own if p.name not in values and p.name != "rho"]:
        raise InputError(f"no value was given for {', '.join(missing)}; for a constant volatility give sigma")
    return _ABSENT | values


@dataclass(frozen=True)
class _Market:
    law: Law
    params: dict[str, float]
    trades: int | None
    quotes: Quotes
    rng: np.random.Generator

    def continuous(self, bars: Moves, sigma: Floats, rng: np.random.Generator) -> Floats:
        """Rows of log open (0), high, low and close."""
        drawn = self.law.observation.draw_bars(bars, sigma, self.params, rng)
        return np.column_stack([np.zeros(len(sigma)), drawn.high, drawn.low, drawn.close])

    def closes(self, bars: Moves, sigma: Floats, scores: Floats) -> Floats:
        return at_scores(self.law.observation.return_law(bars, sigma, self.params), scores)

    def paths(self, close: Floats, sigma: Floats, lengths: Floats) -> Floats:
        """Rows of log prices at the open (0) and at each trade."""
        return bridges(close, sigma * np.sqrt(lengths), self.trades or 1, self.rng)

    def shown(self, log_prices: Floats) -> Floats:
        """The bars that the market shows, for rows of either kind."""
        summarise = self.quotes.bars_of_trades if self.trades else self.quotes.bars_of_paths
        return summarise(log_prices, self.rng)


def _all_at_once(
    market: _Market, bars: Moves, g: Floats, signals: Floats | None, price: float, restart: bool
) -> tuple[Floats, Floats]:
    """The built-in factors follow from the standardised returns alone. Returns h, and the prices.

    What a single bar's ln(sigma) gains from a jump or a gap is added to ``g``.
    """
    params, rng, count = market.params, market.rng, len(g)
    # Under one seed, `sample_ochl` draws the same standardised returns whatever sigma and mu are.
    seed = int(rng.integers(2**63))
    returns = rng.standard_normal(count) if market.trades else fp.sample_ochl(1, size=count, seed=seed).close
    if isinstance(market.law.dynamics, Constant):
        h = np.full(count, np.log(params["sigma"]))
    else:
        same_day = market.law.same_day
        h = _persistent_factor(
            params, returns if same_day else returns * np.exp(g), bars.length, same_day, rng
        )
        h += _further_parts(market, returns * np.exp(g), bars.length, signals, g)
    sigma = market.law.sigma(bars, h + g, params)
    if market.trades is None:
        moves = market.continuous(bars, sigma, np.random.default_rng(seed))
        return h, market.shown(log_opens(moves[:, -1], price, restart)[:, None] + moves)
    close = market.closes(bars, sigma, returns)
    opens = log_opens(close, price, restart)
    pieces = [
        market.shown(opens[rows, None] + market.paths(close[rows], sigma[rows], bars.length[rows]))
        for rows in batches(count, market.trades)
    ]
    return h, np.concatenate(pieces)


def _further_parts(
    market: _Market, news: Floats, lengths: Floats, signals: Floats | None, g: Floats
) -> Values:
    """The slow factor, and what jumps and gaps leave in the factors. ``g`` gains their passing effects."""
    law, params, rng, count = market.law, market.params, market.rng, len(g)
    if not law.is_approximate:
        return 0.0
    pushes, slow = np.zeros((count, 2)), np.zeros(count)
    if law.gaps and signals is not None:
        today, pushes = law.gaps.at_open(signals, params)
        g += today
    if law.jumps:
        rate, mean = params["jump_rate"], params["jump_mean"]
        jumps = (rng.random(count) < rate) * rng.normal(mean, params["jump_sd"], count)
        pushes[1:, 0] += params["jump_carry"] * (jumps[:-1] - rate * mean)
        g += jumps
    if isinstance(law.second, SlowAutoregression):
        own = {"alpha": 0.0, **{name: params.get(f"{name}_slow", 0.0) for name in ("phi", "tau", "rho")}}
        slow = _persistent_factor(own, news, lengths, False, rng) + _decayed(
            own["phi"], pushes[:, 1], lengths
        )
    return slow + _decayed(params["phi"], pushes[:, 0], lengths)


def _one_by_one(
    market: _Market, bars: Moves, g: Floats, price: float, restart: bool
) -> tuple[Floats, Floats]:
    """For any components. A second factor of the user's own is drawn into ``g``."""
    law, params, rng = market.law, market.params, market.rng
    h, prices = np.empty(len(g)), np.empty((len(g), 4))
    log_open = log_opens(np.zeros(1), price, restart)
    drawn = [(h, law.dynamics), *((g, factor) for factor in law.factors[1:] if not is_built_in(factor))]
    laws = [factor.initial(params) for _, factor in drawn]
    for t in range(len(g)):
        for (path, _), (mean, spread) in zip(drawn, laws, strict=True):
            path[t] = np.ravel(mean + spread * rng.standard_normal())[0]
        if not abs(h[t] + g[t]) < 300:
            raise InputError(f"the dynamics gave ln(sigma) = {h[t] + g[t]:g} at bar {t}")
        bar = bars[t : t + 1]
        sigma = law.sigma(bar, h[t : t + 1] + g[t], params)
        if market.trades is None:
            trace = market.continuous(bar, sigma, rng)
        else:
            trace = market.paths(market.closes(bar, sigma, rng.standard_normal(1)), sigma, bar.length)
        prices[t] = market.shown(log_open + trace)[0]
        log_open = log_open if restart else log_open + trace[0, -1]
        bar = replace(bar, close=trace[:, -1], low=trace.min(axis=1), high=trace.max(axis=1))
        laws = [factor.step(path[t : t + 1], *law.adjusted(bar, params)) for path, factor in drawn]
    return h, prices


def _persistent_factor(
    params: Mapping[str, float], returns: Floats, lengths: Floats, same_day: bool, rng: np.random.Generator
) -> Floats:
    """h for each bar, given the standardised ``returns`` that its shocks are correlated with."""
    shocks, rho = rng.standard_normal(len(lengths)), params["rho"]
    tied = returns[1:] if same_day else returns[:-1]
    shocks[1:] = rho * tied + np.sqrt(1 - rho**2) * shocks[1:]
    if same_day:  # the first return is tied to the last of the shocks that make up h(1)
        first = rho * np.sqrt(1 - params["phi"] ** 2)
        shocks[0] = first * returns[0] + np.sqrt(1 - first**2) * shocks[0]
    return params["alpha"] + _autoregression(params["phi"], params["tau"], shocks, lengths)


def _autoregression(phi: float, tau: float, shocks: Floats, lengths: Floats) -> Floats:
    """An AR(1) of mean 0. The first of the unit ``shocks`` draws its start from the long-run law."""
    later = over_length(phi, tau, lengths[:-1])[1] * shocks[1:]
    return _decayed(phi, np.append(shocks[0] * tau / np.sqrt(1 - phi**2), later), lengths)


def _decayed(phi: float, pushes: Floats, lengths: Floats) -> Floats:
    """x(t) = pushes(t) + phi^length x(t - 1), from 0."""
    decay = np.broadcast_to(over_length(phi, 1.0, lengths[:-1])[0], len(pushes) - 1)
    steps = zip(decay.tolist(), pushes[1:].tolist(), strict=True)
    return np.array(list(accumulate(steps, lambda state, step: step[0] * state + step[1], initial=pushes[0])))
