"""Merges a form's lines with what others have saved since it was opened, as edits.py does fields.

The form carries a hash of each cell that it has shown, by the id of its line. That is the base of
a three-way merge between the lines that were sent and the lines that the row has now.
"""

from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher
from functools import partial
from typing import TYPE_CHECKING, Any

from sqlalchemy import Connection, inspect

from app.i18n import _
from app.models import Model
from app.web import edits, writes
from app.web.edits import Hashes, Seen
from app.web.field_values import hash_of_input, hash_of_stored

if TYPE_CHECKING:
    from app.web.lines_field import Line, LinesField

UNKNOWN = "?"  # stands for the hash of a cell that the form has not shown, and equals no other


def hashes_of(field: "LinesField") -> Hashes:
    """Return what the form has to carry: one entry for each stored line, in their order."""
    return {f"{field.name}/{line.id}": _hash_of_line(line) for line in field.stored.values()}


def merge(field: "LinesField", form: Any, sent: Mapping[str, str]) -> list["Line"]:
    """Return the lines that the form holds after the merge. Those in conflict have an error."""
    seen = Seen.read(sent, part=field.name)
    prefix = f"{field.name}/"
    shown_ids = [name.removeprefix(prefix) for name in seen.on_page if name.startswith(prefix)]
    ours = _merge_sent_lines(field, seen)
    removed_ids = set(shown_ids).difference(line.id for line in ours)
    theirs = _stored_lines_that_stay(field, seen, removed_ids)
    _guard(field, form, seen)

    by_name = {_name_of(line): line for line in [*theirs, *ours]}
    order = merge_order(
        base=shown_ids,
        ours=[_name_of(line) for line in ours],
        theirs=[_name_of(line) for line in theirs],
    )
    return [by_name[name] for name in order]


def merge_order(base: Sequence[str], ours: Sequence[str], theirs: Sequence[str]) -> list[str]:
    """Return all that is in either list: in their order, with our moves and additions made again.

    What we have put at the end stays at the end. Anything else follows what we have put it after.
    """
    stayed: set[str] = set()
    for block in SequenceMatcher(None, base, ours, autojunk=False).get_matching_blocks():
        stayed.update(ours[block.b : block.b + block.size])
    stayed.intersection_update(theirs)
    placed = set(ours) - stayed

    merged = [name for name in theirs if name not in placed]
    for index, name in enumerate(ours):
        if name in stayed:
            continue
        if stayed.isdisjoint(ours[index:]):
            merged.append(name)
        elif index == 0:
            merged.insert(0, name)
        else:
            merged.insert(merged.index(ours[index - 1]) + 1, name)
    return merged


def _merge_sent_lines(field: "LinesField", seen: Seen) -> list["Line"]:
    """Merge each line's cells. Leave out an untouched line that someone else has removed."""
    lines = []
    ids = set()
    for line in field.lines:
        if line.id in ids:
            _offer_as_new(line, _("This line is listed twice."))
        elif line.id in field.stored:
            ids.add(line.id)
            if seen.on_page:  # a request that has no hashes is taken as it is
                _note_cells(field, line, seen)
                for cell in line.form:
                    edits.merge_field(line.form, cell, seen)
        elif line.id:
            _note_cells(field, line, seen)
            if all(hash_of_input(cell) == seen.on_page[cell.name] for cell in line.form):
                continue
            _offer_as_new(line, _removed_by_them())
        lines.append(line)
    return lines


def _stored_lines_that_stay(field: "LinesField", seen: Seen, removed_ids: set[str]) -> list["Line"]:
    """Leave out what the form has removed, unless someone else has changed it."""
    lines = []
    for line in field.stored.values():
        if line.id in removed_ids:
            _note_cells(field, line, seen)
            if all(seen.is_as_last_seen(cell) for cell in line.form):
                continue
            line.form.form_errors = [_changed_by_them()]
        lines.append(line)
    return lines


def _note_cells(field: "LinesField", line: "Line", seen: Seen) -> None:
    """Split the line's entry into one for each cell, as an ordinary field has it."""
    name = f"{field.name}/{line.id}"
    on_page = seen.on_page.get(name, "")
    seen.on_page |= _hashes_by_cell(line, on_page)
    seen.opened |= _hashes_by_cell(line, seen.opened.get(name, on_page))


def _hashes_by_cell(line: "Line", hash_of_line: str) -> Hashes:
    names = [cell.name for cell in line.form]
    hashes = hash_of_line.split(".")
    if not hash_of_line or len(hashes) != len(names):  # the form's fields may have changed since
        return dict.fromkeys(names, UNKNOWN)
    return dict(zip(names, hashes, strict=True))


def _hash_of_line(line: "Line") -> str:
    return ".".join(hash_of_stored(cell, cell.object_data) for cell in line.form)


def _name_of(line: "Line") -> str:
    return line.id or f"new {line.key}"


def _offer_as_new(line: "Line", warning: str) -> None:
    line.id = ""
    line.form.form_errors = [*line.form.form_errors, warning]


def _guard(field: "LinesField", form: Any, seen: Seen) -> None:
    """Have the merge checked when the request begins to write, under the row's lock."""
    row = field.row
    if not isinstance(row, Model) or not inspect(row).persistent:
        return
    version = f"{field.short_name}_version"
    writes.before_first_write(partial(_check_under_lock, row, version, getattr(row, version)))

    def store_own_saves(connection: Connection) -> None:
        if not form.errors:
            seen.store_own_saves(connection)

    writes.before_first_write(store_own_saves)


def _check_under_lock(row: Model, version: str, merged_with: str, connection: Connection) -> None:
    """Have the view run again if the lines have changed since the form was merged with them."""
    with writes.locked_copy(connection, row) as stored:
        if stored is None or getattr(stored, version) != merged_with:
            raise writes.Overtaken


def _removed_by_them() -> str:
    return _(
        "Someone has removed this line since you opened the form. "
        "Save again to add it back, or remove it too."
    )


def _changed_by_them() -> str:
    return _(
        "You removed this line, but someone has changed it since you opened the form. "
        "Remove it again, or save to keep it."
    )
