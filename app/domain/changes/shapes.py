"""The shapes in which an audit event stores its changes, as JSON.

Stored events outlive the code that wrote them, and migrations/steps/history.py edits them. So a
shape can gain an optional attribute, but must keep those that it has.
"""

from typing import Literal

from pydantic import BaseModel


class Named(BaseModel):
    """A row or a file, with the name that it had at the time."""

    id: str
    name: str


class Amount(BaseModel):
    amount: str
    currency: str


# A decimal is stored as text, and a date or a time in ISO 8601.
Value = Named | Amount | bool | int | str | None


class Passage(BaseModel):
    """One place where a long text has changed, with a little of what stands around it."""

    before: str = ""
    old: str = ""
    new: str = ""
    after: str = ""


class LineChange(BaseModel):
    what: Literal["added", "changed", "removed"]
    name: str
    changes: list["Change"] = []


class Change(BaseModel):
    """What has happened to one field. It can be shown even when the field no longer exists."""

    table: str
    field: str
    label: str = ""  # in English
    kind: str = ""  # empty if the field's values are not recorded

    old: Value = None
    new: Value = None

    # A list of references has these instead.
    added: list[Named] = []
    removed: list[Named] = []

    # A long text has these instead.
    passages: list[Passage] = []
    passages_left_out: int = 0

    # A row's lines have these instead.
    lines: list[LineChange] = []
    is_reordered: bool = False
