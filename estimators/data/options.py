"""What a user may say about a source, and how messages spell it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from numpy.typing import ArrayLike

from estimators.core.errors import InputError

PRICES = ("open", "high", "low", "close")
FRACTIONS = "32nds"  # in place of a decimal mark
LEVELS_OPTION = "levels=True (--as-levels)"
ROLES = ("date", "time", "symbol", *PRICES)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of ``read_bars``, which documents them."""

    levels: bool = False
    inputs: Collection[str] = ()
    resample: str | None = None
    strict: bool = False
    trust: Collection[str] = ()
    columns: Mapping[str, str | int | None] = field(default_factory=dict)
    lengths: str | ArrayLike | None = None
    bars_per_year: float | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    max_megabytes: float = 512

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise InputError(f"columns maps roles to names, as in {column_option('close', 'Settle')}")
        for role in self.columns:
            if role not in ROLES:
                raise InputError(f"columns has no role {role!r}; the roles are {listing(ROLES)}")
        if self.levels not in (True, False):
            raise InputError(f"levels must be True or False, not {self.levels!r}")
        if not isinstance(self.inputs, Collection) or not all(isinstance(name, str) for name in self.inputs):
            raise InputError(f"inputs must be names of columns, as in inputs=['volume'], not {self.inputs!r}")
        if self.decimal not in (None, ".", ",", FRACTIONS):
            raise InputError(f"decimal must be '.', ',' or {FRACTIONS!r}, not {self.decimal!r}")
        if self.header is not None and not (isinstance(self.header, int) and self.header >= 0):
            raise InputError(f"header must be a line number, or 0 for none, not {self.header!r}")
        if self.bars_per_year is not None and not 0 < self.bars_per_year < float("inf"):
            raise InputError(f"bars_per_year must be positive, not {self.bars_per_year!r}")
        if not self.max_megabytes > 0:
            raise InputError(f"max_megabytes must be positive, not {self.max_megabytes!r}")


def options_of(keywords: Mapping[str, Any]) -> Options:
    known = [entry.name for entry in fields(Options)]
    for name in keywords.keys() - known:
        raise InputError(f"there is no reading option {name!r}; the options are {listing(known, len(known))}")
    inputs = keywords.get("inputs", ())
    inputs = (inputs,) if isinstance(inputs, str) else () if inputs is None else inputs
    return Options(**{**keywords, "columns": keywords.get("columns") or {}, "inputs": inputs})


def option(name: str, value: object) -> str:
    """An option as Python and the command spell it: ``sheet='Daily' (--sheet Daily)``."""
    return f"{name}={value!r} (--{name.replace('_', '-')} {excerpt(value)})"


def column_option(role: str, name: str | None = "NAME") -> str:
    return f"columns={{{role!r}: {name!r}}} (--columns {role}={name or ''})"


def listing(names: Iterable[object], most: int = 12) -> str:
    """Names for a one-line message, cut short if there are many."""
    shown = [excerpt(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def excerpt(value: object, most: int = 40) -> str:
    """Text from a file, made short and safe to print on one line."""
    text = str(value)
    return "".join(c if c.isprintable() else " " for c in text[:most]) + ("..." if len(text) > most else "")
