"""Time zones that a date names in letters."""

from zoneinfo import ZoneInfo

# Hours east of Greenwich. CST and IST each have several meanings, so they are not here.
_HOURS = {
    -10: "HST",
    -8: "PST",
    -7: "MST PDT",
    -6: "MDT",
    -5: "EST CDT",
    -4: "EDT",
    -3: "BRT",
    0: "WET",
    1: "CET MEZ BST WEST",
    2: "CEST MESZ EET SAST",
    3: "EEST MSK IDT",
    8: "HKT SGT AWST",
    9: "JST KST",
    10: "AEST",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
OFFSETS = {name: 3600 * hours for hours, names in _HOURS.items() for name in names.split()}
_REGIONS = {
    "ET": "America/New_York",
    "CT": "America/Chicago",
    "MT": "America/Denver",
    "PT": "America/Los_Angeles",
}


def winter_offset(name: str, beside: set[str]) -> int | None:
    """The offset of a name like CST, where CDT stands beside it."""
    summer = name.replace("ST", "DT")
    return OFFSETS[summer] - 3600 if summer in beside and summer in OFFSETS else None


def zone_called(name: str) -> ZoneInfo | None:
    """The zone with an IANA name, or one like ET that holds all year."""
    try:
        return ZoneInfo(_REGIONS.get(name, name))
    except (KeyError, ValueError, OSError):
        return None
