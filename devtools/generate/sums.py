"""Reads sum(table.field), and chooses the sums that a parent gets of its lines or children."""

import re
from dataclasses import replace

from devtools.generate import existing, formulas, layout, names
from devtools.generate.spec import NUMBER_KINDS, CannotGenerate, Field, Resource

SUM = re.compile(r"\s*(?P<table>\w+)\.(?P<field>\w+)\s*(?:,\s*(?P<by>\w+)\s*)?")

# An amount with one of these in its name is that of a whole line, and not of one piece.
WHOLE_LINE_WORDS = {"amount", "gross", "net", "subtotal", "sum", "total"}
# Nor is one of these multiplied by a quantity.
EXTRA_WORDS = {"deposit", "discount", "shipping", "surcharge", "tax", "tip", "vat"}


def with_sum(field: Field, argument: str, resource: Resource) -> Field:
    """Give a sum the field that it adds up, which is in a table that refers to the resource."""
    match = SUM.fullmatch(argument)
    if match is None:
        raise CannotGenerate(f"Write {field.name} as in '{field.name}:sum(invoices.total)'.")
    source = _find_source(field, argument, match["table"], resource)
    numbers = [each.name for each in source.fields if each.kind in NUMBER_KINDS]
    summed = source.field_named(match["field"])
    if summed is None or summed.name not in numbers:
        advice = f"Sum one of: {', '.join(numbers)}." if numbers else "Add such a field first."
        raise CannotGenerate(f"{source.model} has no number or amount {match['field']}. {advice}")
    by = _choose_reference(source, summed, resource, match["by"])
    return replace(_sum_of(source, summed, field.name), by=by)


def with_amount(lines: Resource) -> Resource:
    """Add a computed amount to lines that have a quantity and a price, and no such amount yet."""
    quantities = layout.quantities(lines)
    prices = [each for each in lines.fields if _is_a_price(each)]
    if not quantities or not prices or _amount_of_a_line(lines):
        return lines
    price = min(prices, key=layout.has_total)  # The first that is named like a price per piece.
    name = "total" if lines.field_named("amount") else "amount"
    if lines.field_named(name):
        return lines
    formula = f"{quantities[0].name} * {price.name}"
    amount = formulas.with_formula(Field(name, "computed"), formula, lines)
    return replace(lines, fields=[*lines.fields, amount])


def for_parent(child: Resource, parent: Resource) -> list[Field]:
    """Return the sums to add to a parent. One for which no name is free is left out."""
    amount = _amount_of_a_line(child) if child.is_lines else None
    added_up = [each for each in child.fields if layout.is_added_up(child, each)]
    summed = [amount] if amount else added_up
    added: list[Field] = []
    for field in summed:
        for name in _names_for_sum(child, field, is_the_only_one=len(summed) == 1):
            candidate = _sum_of(child, field, name)
            if _fits(candidate, replace(parent, fields=[*parent.fields, *added])):
                added.append(candidate)
                break
    return added


def _find_source(field: Field, argument: str, table: str, resource: Resource) -> Resource:
    sources = {}
    for model in existing.tenant_models().values():
        described = existing.resource_of(model)
        if _references_to(resource, described):
            sources[described.plural] = described
    if not sources:
        raise CannotGenerate(
            f"No table refers to {resource.model} yet. Generate that resource first, and then run: "
            f"flask field add {resource.model} '{field.name}:sum({argument})'."
        )
    if table not in sources:
        raise CannotGenerate(
            f"No table {table} refers to {resource.model}. Sum a field of: "
            f"{', '.join(sorted(sources))}."
        )
    return sources[table]


def _references_to(resource: Resource, source: Resource) -> list[Field]:
    found = []
    for field in source.fields_with_parent:
        if field.type == "ref" and field.target and field.target.table == resource.plural:
            found.append(field)
    return found


def _choose_reference(source: Resource, summed: Field, resource: Resource, by: str | None) -> str:
    """Return the column that the sum follows, or "" if its declaration need not name one."""
    references = _references_to(resource, source)
    if by is None and (len(references) == 1 or source.parent in references):
        return ""
    for reference in references:
        if by in (reference.name, reference.column):
            return reference.column
    ways = [f"sum({source.plural}.{summed.name},{each.name})" for each in references]
    raise CannotGenerate(f"Say which reference the sum follows: {' or '.join(ways)}.")


def _sum_of(source: Resource, summed: Field, name: str) -> Field:
    may_be_mixed = summed.kind == "money" and not source.is_lines  # of several currencies
    place = f"{source.plural}.{summed.name}"
    return Field(name, "sum", optional=may_be_mixed, summed=place, result=summed.kind)


def _amount_of_a_line(lines: Resource) -> Field | None:
    """Return the field that says what a whole line comes to, if one is computed or named so."""
    derived = lines.fields_of_type("computed")
    computed = [each for each in derived if each.kind == "money" or each.name in WHOLE_LINE_WORDS]
    named = [each for each in lines.fields_of_type("money") if _is_for_a_whole_line(each)]
    return layout.main_amount(computed or named)


def _is_for_a_whole_line(field: Field) -> bool:
    words = _words(field)
    is_named_so = bool(words & WHOLE_LINE_WORDS) and not words & EXTRA_WORDS
    return is_named_so and layout.has_total(field)


def _is_a_price(field: Field) -> bool:
    words = _words(field)
    is_named_so = field.type == "decimal" and bool(words & {"cost", "price"})
    return (field.type == "money" or is_named_so) and not words & EXTRA_WORDS


def _names_for_sum(child: Resource, field: Field, *, is_the_only_one: bool) -> list[str]:
    """Return the names that a sum could have, the best one first."""
    found = []
    if child.is_lines and is_the_only_one:
        found.append("total")
    if "total" not in _words(field):
        found.append(f"total_{field.name}")
    return [*found, f"{child.plural}_{field.name}"]


def _fits(field: Field, parent: Resource) -> bool:
    try:
        names.check_field_name(field.name)
        names.check_fields(replace(parent, fields=[*parent.fields, field]))
    except CannotGenerate:
        return False
    return True


def _words(field: Field) -> set[str]:
    return set(field.name.split("_"))
