"""Says what of the other organization a request has shown or changed, or "" for nothing."""

import re
from collections.abc import Mapping
from typing import Any
from uuid import UUID

from app.commands.tenancy.world import THEIR_MARKER, State, World

THEIR_TEXT = re.compile(rf"{THEIR_MARKER}[\w-]*")
ANY_ID = re.compile(r"[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}")


def shown(world: World, text: str, sent: str) -> str:
    rows = [*world.theirs.rows.items(), *world.theirs.spares.items()]
    for found in _news(THEIR_TEXT, text, sent):
        source = next((name for name, row in rows if found in str(row)), None)
        return f"was shown its {source or ('name' if 'organization' in found else 'users')}"
    ids = {UUID(found) for found in ANY_ID.findall(text)} - set(map(UUID, ANY_ID.findall(sent)))
    sources = (name for name, row in rows if row.get("id") in ids & world.their_ids)
    return next((f"was shown an id of its {name}" for name in sources), "")


def changed(world: World, state: State, sent: str) -> str:
    def concerns_them(row: Mapping[str, Any], sent: str) -> bool:
        ids = {value for value in row.values() if isinstance(value, UUID)}
        return bool(ids & world.their_ids or _news(THEIR_TEXT, repr(row).lower(), sent))

    for table, rows in state.rows.items():
        before = world.start.rows[table]
        if any(row not in rows and concerns_them(row, "") for row in before):
            return f"changed or deleted its {table.name}"
        if any(row not in before and concerns_them(row, sent) for row in rows):
            return f"wrote a row of {table.name} that belongs to it or holds its data"
    for path in {*state.files, *world.start.files}:
        after = state.files.get(path)
        theirs = str(world.theirs.id) in path.parts or THEIR_MARKER.encode() in (after or b"")
        if theirs and after != world.start.files.get(path):
            return "changed or copied its files"
    return ""


def _news(pattern: re.Pattern[str], text: str, sent: str) -> list[str]:
    """A page that only repeats what it was sent has given nothing away."""
    return sorted(set(pattern.findall(text)) - set(pattern.findall(sent)))
