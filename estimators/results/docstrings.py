"""Let ``help(fit)`` list all of a result's tables, while each is described only in the class that adds it."""

import inspect
import re

_HEADING = "Attributes\n----------\n"
_SECTION = re.compile(rf"^{_HEADING}.*?(?=^[^\n]+\n---+\n|\Z)", re.MULTILINE | re.DOTALL)
_ENTRY = re.compile(r"^(\w+)[^\n]*\n(?:\n*    [^\n]*\n)+", re.MULTILINE)
_NEXT_HEADING = re.compile(r"^(?=.+\n---+\n)|\Z", re.MULTILINE)


def with_inherited_attributes(kind: type) -> str | None:
    """The docstring of ``kind``, with its bases' attributes before its own, which replace any namesakes."""
    texts = [inspect.cleandoc(part.__doc__ or "") + "\n\n" for part in (*kind.__bases__, kind)]
    sections = "".join(section for text in texts for section in _SECTION.findall(text))
    entries = {entry[1]: entry[0] for entry in _ENTRY.finditer(sections)}
    if not (kind.__doc__ and entries):
        return kind.__doc__
    merged = f"{_HEADING}{''.join(entries.values())}\n"
    return _NEXT_HEADING.sub(lambda _: merged, _SECTION.sub("", texts[-1]), count=1).strip()
