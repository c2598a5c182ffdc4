"""Reads a line of recipients as mail programs copy it, in a time that is linear in its length.

`email.utils.getaddresses` knows only the standard's form, and drops what it does not understand.
"""

import re
from collections.abc import Iterator

LABEL = re.compile(r"(?:^|(?<=[\s;,>]))(?:to|cc|bcc|from|an|von|à|de|para) ?:", re.IGNORECASE)
PIECE = re.compile(r'(?:"[^"]*+"|[^;|\t\n])++')
_PART = r'[^\s,;<>()\[\]"@]'
_ADDRESS = rf"(?<!{_PART}){_PART}*+@(?:{_PART}|@)*+"
RECIPIENT = re.compile(
    rf"""
    (?P<bracket>[<(\[]\ ?)? (?P<address>{_ADDRESS})
    (?:"?\ ?<(?P<again>{_ADDRESS}))?                    # ann@example.com <ann@example.com>
    \ ?[>)\]]*+
    (?:\ ?\((?P<comment>[^()@]{{1,200}})\))?            # ann@example.com (Ann Lee)
    """,
    re.VERBOSE,
)


def read(line: str) -> Iterator[tuple[str, str]]:
    """Each one's address and name. Someone who has no address comes with an empty one."""
    for piece in PIECE.finditer(LABEL.sub(";", line.replace('\\"', "'"))):
        text, position = " ".join(piece[0].split()), 0
        for found in RECIPIENT.finditer(text):
            before, position = text[position : found.start()], found.end()
            others, name = _last_name_in(before) if found["bracket"] else (before, "")
            yield from (("", other) for other in _names(others) if other != name)
            address = bare(found["address"])
            if found["again"] and bare(found["again"]).lower() != address.lower():
                address = found[0]  # which of the two is meant is not for us to guess
            yield address, name or found["comment"] or ""
        yield from (("", other) for other in _names(text[position:]))


def bare(address: str) -> str:
    return re.sub(r"(?i)^(mailto|smtp):", "", address.strip(" \"',;"))


def _last_name_in(text: str) -> tuple[str, str]:
    """The rest, and the name at its end. "Lee, Ann" is one name; "Ann Lee, Bob Stone" is two."""
    text = text.strip(" ,")
    if text.endswith('"') and text.count('"') > 1:
        rest, _, name = text[:-1].rpartition('"')
        return rest, name.strip(" '")
    *others, name = text.rsplit(",", 2)
    if others and (" " not in others[-1].strip() or " " not in name.strip()):
        name = f"{others.pop()},{name}"
    return ",".join(others), name.strip(" \"'[]")


def _names(text: str) -> Iterator[str]:
    names = (each[0].strip(" \"'<>()[]") for each in re.finditer(r'"[^"]*+"|[^,"]++', text))
    return filter(None, names)
