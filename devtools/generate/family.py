"""Works out what a parent gets from --lines-of and --parent. devtools/field edits its files."""

from dataclasses import replace
from typing import NamedTuple

from app.models import Base
from app.models.fields.amounts import has_currency
from devtools.generate import clashes, existing, names, pieces, resource, sums
from devtools.generate.changes import Change
from devtools.generate.spec import CannotGenerate, Field, Resource


class Additions(NamedTuple):
    """What happens to a parent."""

    changes: list[Change]
    note: str  # What to tell the owner afterwards.


def for_lines(lines: Resource, *, with_api: bool) -> Additions:
    """Return every change of --lines-of: the edits to the parent's folder, and the migration."""
    from devtools.field import parents  # It takes LibCST, which is slow to import.

    parent = _parent_of(lines)
    clashes.check_tables(lines)
    resource.check_model_name(lines, _names_used_by_pieces(lines))
    field = pieces.lines_field(lines)
    with_lines = replace(parent, fields=[*parent.fields, field])
    _check_room(lines, field, with_lines)
    has_money = bool(lines.fields_of_type("money"))

    totals = sums.for_parent(lines, with_lines)
    edits = parents.add_lines(parent, lines, [field, *totals])
    note = _describe(parent, [field, *totals])
    if any(change.path.endswith("/api.py") for change in edits):
        clashes.check_api_fields([field, *lines.fields])
    elif with_api:
        note += f"\nLines are sent within their parent, and {parent.model} has no endpoints."
    lacks_currency = not has_currency(Base.metadata.tables[parent.plural])
    migration = resource.migration(lines, parent_gets_currency=has_money and lacks_currency)
    return Additions([*edits, migration], note)


def for_children(child: Resource) -> Additions:
    """Return the edits that give a parent its sums. If none can be made, the note says how."""
    parent = _parent_of(child)
    totals = sums.for_parent(child, parent)
    if not totals:
        return Additions([], "")

    from devtools.field import parents

    try:
        return Additions(parents.add_sums(parent, totals), _describe(parent, totals))
    except CannotGenerate:
        return Additions([], _explain_by_hand(parent, totals))


def _parent_of(child: Resource) -> Resource:
    if child.parent is None or child.parent.target is None:
        raise ValueError(f"{child.model} has no parent.")
    return existing.resource_of(existing.find_model(child.parent.target.model))


def _check_room(lines: Resource, field: Field, parent: Resource) -> None:
    """Raise if the parent, which is described with its lines, cannot take them."""
    try:
        names.check_field_name(field.name)
        names.check_fields(parent)
    except CannotGenerate as error:
        raise CannotGenerate(
            f"{parent.model} would call these lines “{field.name}”, after their plural. {error}"
        ) from None
    if lines.fields_of_type("money") and parent.field_named("currency"):
        raise CannotGenerate(
            f"Lines with money need the name currency in {parent.model}. First run: "
            f"flask field rename {parent.model} currency {parent.singular}_currency."
        )


def _names_used_by_pieces(lines: Resource) -> set[str]:
    """Return the names that the code of a line imports, other than its own model."""
    written = [pieces.line_model(lines), pieces.line_form(lines), pieces.line_schemas(lines)]
    names = set()
    for piece in [*written, *pieces.members_for_lines(lines).values()]:
        names |= {line.split()[-1] for line in piece.imports if lines.module not in line}
    return names


def _describe(parent: Resource, added: list[Field]) -> str:
    return f"{parent.model} now also has: {', '.join(field.name for field in added)}."


def _explain_by_hand(parent: Resource, totals: list[Field]) -> str:
    written = [pieces.model_lines(parent, field) for field in totals]
    imports = sorted({line for piece in written for line in piece.imports})
    code = [*imports, "", *(piece.code.strip() for piece in written)]
    indented = "\n".join(f"    {line}".rstrip() for line in code)
    example = f'{{{{ {parent.singular}|value("{totals[0].name}") }}}}'
    return (
        f"{parent.model} has been left as it is. For it to have totals, put these imports and, in "
        f"its class, these fields into {parent.module.replace('.', '/')}.py:\n\n"
        f"{indented}\n\nA template shows one with {example}."
    )
