"""Cut a bar into elements that meet a tolerance.

A bar has three legs: down from the lesser of its open and close, up through its body, and up from the
greater. A leg is closed if it ends on a wall. An open one goes on until paths are too rare to matter, or to
the edge of the state space. All legs march together, so a round calls each of the user's functions once.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fokkerplanck.compiled import inline, kernel
from fokkerplanck.diffusions import elements
from fokkerplanck.diffusions.elements import EPSILON, FIELDS, FRACTIONS, POINTS, SCRATCH_ROWS, Element
from fokkerplanck.diffusions.process import Indices, Process, UndefinedError
from fokkerplanck.one_asset.arguments import Array

LOWER, BODY, UPPER = range(3)

_FIRST_REACH = 2.0  # of an open leg, in standard deviations: two such steps nearly end it
_EDGE_SHARE = 0.5  # of the way to an edge, where the coefficients may be singular, that one step may go
_EDGE_GAP = 3e-5  # in standard deviations, that `_close_at_edge` stands in for unless paths crowd there
_LEAST_GAP = 3e-7  # and if they do: nearer to the edge, rounding costs more than is gained
_WIDEST_GAP = 1e-2  # at which to stop short of an edge that is not at zero, where rounding blurs the distance
_BLUR_GAIN = 1e3  # how much differentiating the coefficients magnifies that blur, as measured
_BLUR_MARGIN = 25.0  # for the estimate of error, since rounding scatters
_SINGULAR = 0.9  # a regular edge has the power 1, and its coefficients do not feel the blur
_CROWDING = 12.0  # the usual size of s on a contour, which the error of that stand-in grows with
_LEAST_POWER = 1e-6  # a smaller one cannot be told from zero
_RARITY_MARGIN = 7.0  # over ln(1 / tolerance), for the powers that the bounds on rarity leave out
_PATIENCE = 300  # elements in a leg, after which the allowance grows, so that the leg ends
_LOOSENING = 1.05  # with each of them: slowly, as a leg often needs only a few more
_MOST_ROUNDS = 4000  # several times what the loosening above needs
_COARSEST = 1e-3  # error of an element at which its estimate still means something
_DIP = 4.0  # a zero inside a step makes its samples of the diffusion differ by more than this factor

_FLOATS = (
    "position",
    "end",  # of the step being tried
    "target",  # the wall, or the edge of the state space
    "t",
    "length",  # so far, in Lamperti's coordinate
    "rise",  # of B, so far
    "error",
    "psi",  # the outer condition is (psi, inward flux) = (psi, flux + s mass)
    "flux",
    "mass",
    "highest",  # potential, so far
    "lowest",
    "barrier",  # the integral of sqrt(2 V)
    "summit",  # the greatest B so far
    "tour",  # for an open leg, the shortest path that does all that the bar shows
    "toll",  # and what the potential costs such a path, at most
    "rarity",  # minus the log of the share of paths that come this far
)
LEG = np.dtype([*((name, float) for name in _FLOATS), ("count", int), ("open", bool)], align=True)
Legs = NDArray[np.void]
_GOING, _DONE, _UNDEFINED, _DIPS = range(4)


class Mesh(NamedTuple):
    """Leg k of bar i is ``legs[3 i + k]``. Its elements, outwards, start at row ``first[3 i + k]``."""

    legs: Legs
    table: Array
    first: Indices


def build_mesh(
    process: Process, levels: Array, t: Array, touched: NDArray[np.bool_], tolerance: float, steps: int | None
) -> Mesh:
    """``levels`` has a row for each bar: low wall, the open and the close in order, and high wall.

    A wall at infinity makes its leg open. ``touched`` says which walls the path must reach. ``steps``
    divides each closed leg equally, in place of meeting the tolerance.
    """
    legs = np.zeros((len(t), 3), LEG)
    legs["position"], legs["target"], legs["t"] = levels[:, [1, 1, 2]], levels[:, [0, 2, 3]], t[:, None]
    legs["open"], legs["end"], legs["flux"] = np.isinf(legs["target"]), legs["target"], 1.0
    legs["lowest"], legs["highest"] = np.inf, -np.inf
    if steps:
        legs["end"] = legs["position"] + (legs["target"] - legs["position"]) / steps
    flat = legs.ravel()
    closed = np.flatnonzero(~flat["open"] & (flat["position"] != flat["target"]))
    found = _march(process, flat, closed, tolerance, steps is not None)
    if len(rows := np.flatnonzero(flat["open"])):
        passes = np.column_stack([2 * touched[:, 0], np.ones(len(t)), 2 * touched[:, 1]])
        bar, outwards = rows // 3, rows % 3 - 1
        flat["tour"][rows] = (passes * legs["length"]).sum(axis=1)[bar]
        flat["barrier"][rows] = (passes * legs["barrier"]).sum(axis=1)[bar] / 2
        # A path may pay the closed legs' highest potential, or cross to their lowest and wait there.
        waiting = legs["lowest"].min(axis=1).clip(0)[bar] + 2 * flat["barrier"][rows]
        highest = legs["highest"].max(axis=1)[bar]
        flat["toll"][rows] = np.where(highest > -np.inf, np.minimum(highest.clip(0), waiting), np.inf)
        start, edge = flat["position"][rows], np.where(outwards < 0, *process.domain)
        reach = _FIRST_REACH * np.sqrt(process.diffusion_at(start) * t[bar])
        flat["target"][rows] = edge
        flat["end"][rows] = start + outwards * np.minimum(reach, _EDGE_SHARE * np.abs(edge - start))
        found += _march(process, flat, rows, tolerance, False)
    first = np.concatenate([[0], np.cumsum(flat["count"])])
    table, filled = np.empty((first[-1], FIELDS)), first[:-1].copy()
    for owners, accepted in found:
        table[filled[owners]] = accepted
        filled[owners] += 1
    return Mesh(flat, table, first)


def _march(
    process: Process, legs: Legs, rows: Indices, tolerance: float, fixed: bool
) -> list[tuple[Indices, Array]]:
    """Take these legs to their ends. For each round, return the legs that gained an element, and those."""
    found: list[tuple[Indices, Array]] = []
    while len(rows):
        x = _sample_points(legs, rows)
        table, owners, states = _advance(
            legs, rows, process.drift_at(x), process.diffusion_at(x), tolerance, fixed
        )
        found.append((owners, table))
        if (states == _UNDEFINED).any():
            _find_edges(process, legs, rows[states == _UNDEFINED], x[states == _UNDEFINED])
        if len(found) == 1 and len(dips := rows[states == _DIPS]):
            _require(dips, process.zero_between(legs["position"][dips], legs["target"][dips]))
        rows = rows[states != _DONE]
        if len(found) == _MOST_ROUNDS:
            _require(rows, legs["position"][rows])
    return found


def _find_edges(process: Process, legs: Legs, rows: Indices, x: Array) -> None:
    """These legs have stepped to where the model fails: an edge for an open leg, and else the bar's fault."""
    outside = x[np.arange(len(x)), process.holds_at(x).argmin(axis=1)]
    _require(rows, np.where(legs["open"][rows] & (outside != x[:, 0]), np.nan, outside))
    legs["target"][rows] = process.edge_between(x[:, 0], outside)
    legs["end"][rows] = x[:, 0] + _EDGE_SHARE * (legs["target"][rows] - x[:, 0])


def _require(rows: Indices, faults: Array) -> None:
    """``faults`` holds a level at which the model fails for each of these legs, or NaN."""
    if len(bad := np.flatnonzero(~np.isnan(faults))):
        raise UndefinedError(int(rows[bad[0]]) // 3, float(faults[bad[0]]))


@kernel
def _sample_points(legs: Legs, rows: Indices) -> Array:
    x = np.empty((len(rows), POINTS))
    for i, row in enumerate(rows):
        leg = legs[row]
        if leg["end"] == leg["position"] or (not leg["open"] and _is_last(leg)):
            leg["end"] = np.nextafter(leg["position"], leg["target"]) if leg["open"] else leg["target"]
        for j in range(POINTS):
            x[i, j] = leg["position"] + FRACTIONS[j] * (leg["end"] - leg["position"])
        x[i, -1] = leg["end"]
    return x


@inline
def _is_last(leg: np.void) -> bool:
    """Whether the step reaches the wall, or would leave only a sliver."""
    return bool(1.001 * abs(leg["end"] - leg["position"]) >= abs(leg["target"] - leg["position"]))


@kernel
def _advance(
    legs: Legs, rows: Indices, drift: Array, variance: Array, tolerance: float, fixed: bool
) -> tuple[Array, Indices, Indices]:
    """Try one step on each leg, and choose its next. Returns the new elements, their legs, and each state."""
    table, owners = np.empty((len(rows), FIELDS)), np.empty_like(rows)
    states, work, count = np.full_like(rows, _GOING), np.empty((SCRATCH_ROWS, POINTS)), 0
    for i, row in enumerate(rows):
        leg, least, most, valid = legs[row], math.inf, 0.0, True
        for j in range(POINTS):
            work[0, j], work[1, j] = math.sqrt(variance[i, j] * leg["t"]), drift[i, j] * leg["t"]
            least, most = min(least, variance[i, j]), max(most, variance[i, j])
            valid &= (variance[i, j] > 0) & (variance[i, j] < math.inf) & (abs(drift[i, j]) < math.inf)
        if not valid:
            states[i] = _UNDEFINED
            continue
        element, slope = elements.fit(work, leg["position"], leg["end"])
        step, allowed = leg["end"] - leg["position"], _allowance(leg, tolerance)
        # The error goes as the eighth power of the step, or faster.
        stretch = 1.0 if fixed else 0.8 * math.sqrt(math.sqrt(math.sqrt(allowed / element.error)))
        stretch = min(stretch, 4.0) if stretch > 0.1 else 0.1
        if fixed or element.error <= allowed or abs(step) <= 16 * EPSILON * abs(leg["position"]):
            element = elements.conservative(element)
            for field in range(FIELDS):
                table[count, field] = element[field]
            owners[count], count = row, count + 1
            if leg["open"]:  # the cheapest path may wait on the other side
                other = legs[row + 2 * (BODY - row % 3)]
                leg["toll"] = min(leg["toll"], other["toll"]) if other["open"] else leg["toll"]
            if _extend(leg, element, work[0, POINTS - 1], slope, tolerance):
                states[i] = _DONE
        elif most > _DIP * least and not leg["open"]:
            states[i] = _DIPS
        room = _EDGE_SHARE * abs(leg["target"] - leg["position"]) if leg["open"] else math.inf
        size = max(min(abs(step) * stretch, room), 4 * EPSILON * abs(leg["position"]))
        leg["end"] = leg["position"] + math.copysign(size, step)
    return table[:count].copy(), owners[:count].copy(), states


@inline
def _allowance(leg: np.void, tolerance: float) -> float:
    """The error that a leg's next element may have. Few paths feel one that lies far out."""
    allowed = tolerance / (6 + 2 * leg["count"])
    if leg["rarity"] > 0:
        allowed *= math.exp(0.5 * leg["rarity"])
    allowed = min(allowed, _COARSEST)
    return float(allowed * _LOOSENING ** (leg["count"] - _PATIENCE) if leg["count"] > _PATIENCE else allowed)


@inline
def _extend(leg: np.void, element: Element, sigma: float, slope: float, tolerance: float) -> bool:
    """Add an element to the leg, and say whether that ends it. ``sigma`` and its ``slope`` are at its end."""
    lowest, highest = elements.potential_range(element)
    if leg["count"] == 0:
        leg["toll"] = min(leg["toll"], max(highest, 0.0) + 2 * leg["barrier"])
    leg["position"] = leg["end"]
    leg["count"] += 1
    leg["error"] += element.error * (math.exp(-leg["rarity"]) if leg["rarity"] > 0 else 1.0)
    leg["error"] = math.inf if element.error == 1 else leg["error"]
    leg["length"] += element.length
    leg["barrier"] += math.sqrt(max(element.v0, 0.0))
    leg["highest"], leg["lowest"] = max(leg["highest"], highest), min(leg["lowest"], lowest)
    climb = 2 * (leg["summit"] - leg["rise"] - 0.5 * element.rise)
    leg["rise"] += element.rise
    leg["summit"] = max(leg["summit"], leg["rise"])
    if not leg["open"]:
        return bool(leg["position"] == leg["target"])

    # A path may also wait out here. Then it is rare either for lack of time, or for the drift that it fights.
    detour = 2 * leg["length"] * (leg["length"] + leg["tour"])
    leg["toll"] = min(leg["toll"], max(highest, 0.0) + 2 * leg["barrier"] + detour)
    for_time = detour - max(leg["toll"] - max(leg["lowest"], 0.0), 0.0)
    for_drift = climb + math.log(0.5 * min(element.length, 1.0)) - leg["toll"] - 0.5 * leg["tour"] ** 2
    leg["rarity"] = max(leg["rarity"], for_time, for_drift)
    if leg["rarity"] > _RARITY_MARGIN - math.log(tolerance):
        leg["error"] += 4 * leg["rarity"] * math.exp(-leg["rarity"])  # a near wall drives more paths out here
        return True
    return _close_at_edge(leg, element, sigma, slope, tolerance)


@inline
def _close_at_edge(leg: np.void, element: Element, sigma: float, slope: float, tolerance: float) -> bool:
    """End the leg, and say so, if it is so near an edge that going on would gain nothing.

    The speed measure, taken as a power of the distance to the edge, stands in for the gap that is left.
    No flux crosses the edge. If that measure is infinite, paths cannot come back, and the edge absorbs.
    Infinity is such an edge too, where sigma grows faster than the level: paths get there in a finite time.
    """
    distance, sign = abs(leg["target"] - leg["position"]), 1.0
    if distance == math.inf and sigma / slope < abs(leg["position"]) < _LEAST_GAP * sigma and slope > 0:
        distance, sign = abs(leg["position"]), -1.0
    gap, blur = distance / sigma, EPSILON * abs(leg["position"]) / distance
    unresolved = blur >= 1e-4
    if gap > _WIDEST_GAP and not unresolved:
        return False
    power, error, blurred = sign + gap * (slope - 2 * element.b_end), 0.0, False
    if power > _LEAST_POWER:
        # u is taken as level, but varies by s gap^2 / power, and at most gap^power of the paths feel that.
        truncation, share = _CROWDING * gap * gap / power, gap**power
        rounding = _BLUR_GAIN * blur if power < _SINGULAR else 0.0
        error = (truncation + _BLUR_MARGIN * rounding * share) * share * math.exp(-leg["rarity"])
        blurred = rounding > truncation
    if not (unresolved or blurred or gap < _LEAST_GAP or (gap <= _EDGE_GAP and error <= 0.1 * tolerance)):
        return False
    if power > _LEAST_POWER:
        leg["psi"], leg["flux"], leg["mass"] = power, 0.0, 2 * gap
    else:  # u is then the scale function, another power of the distance
        leg["psi"] = gap / (1 + max(gap * (slope + 2 * element.b_end), 0.0))
    leg["error"] += error + (
        EPSILON * math.exp(min(2 * leg["rise"] - leg["rarity"], 0.0)) / max(element.length, _EDGE_GAP)
    )
    return True
