"""Keeps two people who edit one row from undoing each other's changes unawares.

The form carries a hash of each value that it has shown. A field that comes back untouched takes
the row's present value. A field that both people have changed gets an error, and saving a second
time replaces the other's value.

After Back, Chromium fetches the page anew and then restores what the person had typed into the
earlier page. So the form carries the hashes twice. `SHOWN` is a plain hidden element, and always
has the hashes of the newest page. `OPENED` is drawn so that Chromium restores it too (see
`post_form` in components/forms.html), and then has the hashes of the earlier page. If the two
differ, the person has gone back.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from os.path import commonprefix
from secrets import token_hex
from typing import Any, NamedTuple
from uuid import UUID

from flask import g
from sqlalchemy import Connection, inspect, select
from wtforms import BooleanField, Field, FieldList, Form, SelectFieldBase

from app.adapters.secrets import encrypt, try_decrypt
from app.domain.text import fit
from app.i18n import _
from app.models import Model, db, now
from app.models.engine import upsert
from app.models.form_receipts import FormReceipt
from app.web import receipts, writes
from app.web.field_values import GROUPS, hash_of_input, hash_of_stored, in_words

SHOWN = "_shown"
OPENED = "_opened"
MAX_QUOTED = 200  # characters of the other's value in a message

Hashes = dict[str, str]  # by the name of the field


class Snapshot(NamedTuple):
    """The values that an edit form held when it was drawn, under a random stamp."""

    stamp: str
    hashes: Hashes

    @classmethod
    def parse(cls, text: str) -> "Snapshot":
        """Read what `str` has written, as in "3f9c title:5e1a status:07bd"."""
        stamp = ""
        hashes = {}
        for word in text.split():
            name, colon, value = word.rpartition(":")
            if colon:
                hashes[name] = value
            elif not stamp:
                stamp = word
        return cls(stamp, hashes)

    def __str__(self) -> str:
        pairs = [f"{name}:{value}" for name, value in self.hashes.items()]
        return " ".join([self.stamp, *pairs])


@dataclass
class Seen:
    """What the person who has sent a form had seen of its row, as hashes."""

    on_page: Hashes  # what the newest page showed
    opened: Hashes  # what the page showed before they went back
    own_saves: Hashes  # what they have saved from that page
    receipt_id: UUID | None  # under which `own_saves` are kept

    @classmethod
    def read(cls, sent: Mapping[str, str], part: str = "") -> "Seen":
        """Read a request's hashes. A `part` of the form keeps its own saves apart from the rest."""
        shown = Snapshot.parse(sent.get(SHOWN, ""))
        opened = Snapshot.parse(sent.get(OPENED) or sent.get(SHOWN, ""))
        receipt_id = _receipt_id(opened.stamp + part) if opened.stamp else None
        has_gone_back = opened != shown
        own_saves = _load_own_saves(receipt_id) if has_gone_back and receipt_id else {}
        return cls(shown.hashes, opened.hashes, own_saves, receipt_id)

    def before_back(self, name: str) -> str:
        """Return what they last saw or saved of a field before they went back, if they have."""
        return self.own_saves.get(name) or self.opened.get(name, self.on_page[name])

    def is_as_last_seen(self, field: Field) -> bool:
        """Say whether nobody else has changed the field's value in the row."""
        present = hash_of_stored(field, field.object_data)
        return self.on_page[field.name] == self.before_back(field.name) == present

    def store_own_saves(self, connection: Connection) -> None:
        """Record what the form saves, so that after Back it is not taken for another's change.

        The hashes go into the table of form receipts, whose rows expire by themselves.
        """
        if not (self.receipt_id and self.own_saves):
            return
        saved = encrypt(str(Snapshot("", self.own_saves)))
        values = {"encrypted_input": saved, "expires_at": now() + receipts.KEPT_FOR}
        insert = upsert(FormReceipt).values(id=self.receipt_id, **values)
        connection.execute(insert.on_conflict_do_update(index_elements=["id"], set_=values))


def hidden_values(fields: list[Field], of_lines: Hashes) -> dict[str, str]:
    """Return the hidden inputs that record what these fields, and the row's lines, show."""
    snapshot = str(Snapshot(token_hex(16), _hashes_of_row(fields) | of_lines))
    return {SHOWN: snapshot, OPENED: snapshot}


def merge(form: Form, row: object, fields: list[Field], sent: Mapping[str, str]) -> None:
    """Merge a validated form with what others have saved since it was opened.

    A request that has no hashes is left as it is.
    """
    if not fields or not sent.get(SHOWN):
        return
    seen = Seen.read(sent)
    for field in fields:
        merge_field(form, field, seen)
    if not form.errors:
        writes.before_first_write(partial(_check_under_lock, row, fields, _hashes_of_row(fields)))
        writes.before_first_write(seen.store_own_saves)


def merge_field(form: Form, field: Field, seen: Seen) -> None:
    """Leave a field its input, give it the row's present value, or give it an error.

    The field has four hashes: of what has been sent (`typed`), of what the row holds now
    (`present`), of what the newest page showed (`on_page`), and of what this person last saw or
    saved before they went back (`before_back`). Without Back, the last two are the same.
    """
    name = field.name
    typed = hash_of_input(field)
    present = hash_of_stored(field, field.object_data)
    if name not in seen.on_page or typed == present:
        return
    on_page = seen.on_page[name]
    before_back = seen.before_back(name)

    if seen.is_as_last_seen(field):
        if typed:  # a new file has no hash
            seen.own_saves[name] = typed
        return
    # The browser has put an old value back, which the person has not typed just now.
    is_restored = typed == before_back and (name in seen.own_saves or _is_always_restored(field))
    if typed == on_page or is_restored:  # only someone else has changed it
        _take_present_value(field)
    else:
        _add_conflict_error(form, field)


def _hashes_of_row(fields: list[Field]) -> Hashes:
    return {field.name: hash_of_stored(field, field.object_data) for field in fields}


def _is_always_restored(field: Field) -> bool:
    """Say whether Back puts the earlier state over the new page even if nobody has touched it."""
    return isinstance(field, BooleanField | SelectFieldBase)


def _take_present_value(field: Field) -> None:
    if isinstance(field, GROUPS):
        field.process(None, field.object_data)
        field.post_process(None)
        if isinstance(field, FieldList):
            field.errors = []
    else:
        field.data = field.object_data
        field.raw_data = []
        field.errors = []


def _check_under_lock(
    row: object, fields: list[Field], merged_with: Hashes, connection: Connection
) -> None:
    """Have the view run again if the row has changed since the form was merged with it."""
    if not isinstance(row, Model) or not inspect(row).persistent:
        return
    with writes.locked_copy(connection, row) as stored:
        if stored is None:
            raise writes.Overtaken
        differing = {
            (field.name, merged_with[field.name])
            for field in fields
            if _differs(field, stored, merged_with[field.name])
        }
    # A value that the view itself has put on the row would differ on every attempt, for ever. So
    # each difference makes the view run again only once.
    seen_before = g.get("differing_values", set())
    if differing - seen_before:
        g.differing_values = seen_before | differing
        raise writes.Overtaken


def _differs(field: Field, stored: Model, merged_with: str) -> bool:
    if not hasattr(stored, field.short_name):
        return False
    return hash_of_stored(field, getattr(stored, field.short_name)) != merged_with


def _load_own_saves(receipt_id: UUID) -> Hashes:
    query = select(FormReceipt.encrypted_input).filter_by(id=receipt_id)
    encrypted = db.session.scalar(query)
    text = try_decrypt(encrypted) if encrypted else None
    return Snapshot.parse(text).hashes if text else {}


def _receipt_id(stamp: str) -> UUID:
    return UUID(bytes=sha256(f"edit {stamp}".encode(errors="replace")).digest()[:16])


def _add_conflict_error(form: Form, field: Field) -> None:
    theirs = in_words(field, field.object_data)
    if isinstance(field, GROUPS):  # its own `errors` are those of its parts
        message = _(
            "Someone has changed %(label)s to “%(value)s” since you opened the form. "
            "Save again to replace that.",
            label=field.label.text,
            value=theirs,
        )
        form.form_errors = [*form.form_errors, message]
        return
    field.errors = [*field.errors, _conflict_message(field, theirs)]
    if len(theirs) > MAX_QUOTED or "\n" in theirs:
        field.flags.other_version = theirs  # the macro `field` shows it in full


def _conflict_message(field: Field, theirs: str) -> str:
    if field.object_data is True:
        return _(
            "Someone has changed this to yes since you opened the form. Save again to replace that."
        )
    if field.object_data is False:
        return _(
            "Someone has changed this to no since you opened the form. Save again to replace that."
        )
    if theirs:
        return _(
            "Someone has changed this to “%(value)s” since you opened the form. "
            "Save again to replace that.",
            value=_excerpt(theirs, field.data),
        )
    return _(
        "Someone has changed this to nothing since you opened the form. Save again to replace that."
    )


def _excerpt(theirs: str, ours: Any) -> str:
    """Return their text on one line. Of a long one, return the part where it differs from ours."""
    theirs = fit(theirs, len(theirs))
    if len(theirs) <= MAX_QUOTED:
        return theirs
    shared = commonprefix([theirs, fit(str(ours), len(theirs))])  # noqa: RUF071
    start = max(0, len(shared) - MAX_QUOTED // 5)
    end = start + MAX_QUOTED
    before = "…" if start > 0 else ""
    after = "…" if end < len(theirs) else ""
    return before + theirs[start:end] + after
