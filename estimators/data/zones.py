"""Time zones as values that JSON can hold."""

from datetime import timedelta, timezone, tzinfo


def zone_name(zone: tzinfo) -> str | float:
    """An IANA name, or seconds east of Greenwich."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return offset.total_seconds()
    return str(getattr(zone, "_filename", "UTC")).rpartition("zoneinfo/")[2]  # dateutil's zones


def zone_of(name: str | float) -> str | tzinfo:
    """The inverse of `zone_name`, in a form that pandas takes."""
    return name if isinstance(name, str) else timezone(timedelta(seconds=name))
