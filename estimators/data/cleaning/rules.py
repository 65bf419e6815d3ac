"""The catalogue of cleaning rules."""

from collections.abc import Collection
from dataclasses import dataclass

from estimators.core.errors import InputError
from estimators.data.options import listing


@dataclass(frozen=True)
class Rule:
    name: str
    finding: str
    action: str
    repairs: bool = True
    """It changes or drops something, so strict reading refuses it."""
    judgement: bool = False
    """Real prices could look like this, so the user may switch it off."""


RULES = (
    Rule("no-date", "no readable date", "row dropped"),
    Rule("duplicate", "the same date and prices as another row", "row dropped"),
    Rule("conflict", "the same date as another row, with other prices", "the fullest, then latest, is kept"),
    Rule("unreadable", "a price that is not a number", "taken as missing"),
    Rule("non-positive", "a zero or negative price", "taken as missing"),
    Rule("no-trade", "a bid-ask midpoint in place of trades", "only the midpoint is kept"),
    Rule("missing-bar", "no prices", "kept as an empty bar"),
    Rule("missing-close", "no close", "left missing"),
    Rule("missing-extreme", "no high or no low", "left missing"),
    Rule("missing-open", "no open", "the previous close stands in, if known, and the range holds it"),
    Rule("copied-close", "a long run of one price copied into all four", "closes only", judgement=True),
    Rule("adjusted-close", "a close on another scale than the range", "closes only", judgement=True),
    Rule("swapped", "the high and the low in each other's place", "swapped back"),
    Rule("crossed", "a high below the low", "both set aside"),
    Rule("rounding", "rounding noise around a tie", "made an exact tie"),
    Rule("stale-close", "a run of closes that echo the open", "the next open stands in", judgement=True),
    Rule("partial-range", "a stretch of ranges far too narrow for the closes", "closes only", judgement=True),
    Rule("padded-range", "a stretch of ranges far too wide for the closes", "closes only", judgement=True),
    Rule("far-outside", "an open or close far outside the range", "that price set aside", judgement=True),
    Rule("spike", "a lone price far from all around it", "that price set aside", judgement=True),
    Rule("outside", "an open or close outside the range", "range widened to hold it"),
    Rule("split", "a jump like a split or a change of units", "the jump is left out", judgement=True),
    Rule("displaced", "a jump that the next bar takes back", "both jumps are left out", judgement=True),
    Rule("stale-open", "an open equal to the previous close", "kept, with no overnight gap", repairs=False),
    Rule("repeated", "the same prices as the bar before", "kept", repairs=False),
    Rule("flat", "a high equal to the low", "kept", repairs=False),
    Rule("coarse-tick", "a range of at most three price steps", "kept", repairs=False),
)
CODES = {rule.name: code for code, rule in enumerate(RULES)}


def trusted_rules(names: Collection[str]) -> tuple[str, ...]:
    """Check the ``trust`` option."""
    chosen = (names,) if isinstance(names, str) else tuple(names)
    allowed = [rule.name for rule in RULES if rule.judgement]
    for name in chosen:
        if name not in allowed:
            raise InputError(f"trust cannot switch off {name!r}; choose from {listing(allowed)}")
    return chosen
