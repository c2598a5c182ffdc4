"""Edits a parent for the generator's --lines-of and --parent, and for `flask remove`."""

from app.models import fields
from devtools.field import adding, dropping, edits, linting
from devtools.field.draft import Draft
from devtools.field.places import Places
from devtools.generate import pieces
from devtools.generate.changes import Change
from devtools.generate.pieces import Piece
from devtools.generate.spec import CannotGenerate, Field, Resource


def add_lines(parent: Resource, lines: Resource, added: list[Field]) -> list[Change]:
    """Give a parent its lines' model, form and schemas, and then the fields that are `added`."""
    own = Places.of(parent.model)
    adding.add(own, added)
    model = pieces.line_model(lines)
    holder = own.model_class()
    code = linting.formatted(own.path, model.code)
    made = edits.insert_after(holder.tree, holder.node, code, blank_lines=2)
    own.draft.edit(own.path, [made], model.imports)

    _define_above(own, ["Form"], pieces.line_form(lines))
    _define_above(own, ["In", "Out"], pieces.line_schemas(lines))
    for ending, piece in pieces.members_for_lines(lines).items():
        adding.add_members(own, ending, piece)
    return _finish(own.draft)


def add_sums(parent: Resource, added: list[Field]) -> list[Change]:
    own = Places.of(parent.model)
    adding.add(own, added)
    return _finish(own.draft)


def drop_sums(totals: list[fields.Field], folder: str) -> list[Change]:
    """Take out the totals of a child, whose `folder`, such as "app/product/tasks/", is going."""
    draft = Draft()
    for model in dict.fromkeys(total.model for total in totals):
        own = Places(model, draft)
        names = [total.name for total in totals if total.model is model]
        dropping.drop_only(own, dropping.choose(own, names), ignored=folder)
    return _finish(draft)


def _define_above(own: Places, endings: list[str], piece: Piece) -> None:
    """Add classes above the first of the parent's that will use them."""
    holders = list(filter(None, map(own.main_class, endings)))
    if not holders:
        return
    first = min(holders, key=lambda holder: holder.tree.span(holder.node))
    made = edits.insert_before(first.tree, first.node, linting.formatted(first.path, piece.code))
    own.draft.edit(first.path, [made], piece.imports)


def _finish(draft: Draft) -> list[Change]:
    planned = draft.finish()
    if draft.problems:
        listed = draft.describe_problems()
        raise CannotGenerate(f"Edit these places, and run the command again:\n\n{listed}\n\n")
    return planned
