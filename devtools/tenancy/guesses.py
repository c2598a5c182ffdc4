"""Guesses what a request's fields should hold, from their names and types.

A guess may well be wrong. controls.py sends it to find out.
"""

import re
from collections.abc import Iterator
from uuid import UUID

from pydantic import BaseModel
from werkzeug.routing import Rule

from app.web import edits, receipts
from devtools.tenancy import declared, lines, uploads
from devtools.tenancy.outcomes import FormField
from devtools.tenancy.placeholders import Placeholder, is_link
from devtools.tenancy.scenario import Scenario
from devtools.tenancy.uploads import SAMPLE_TEXT

# What to type into a field of an unknown type, in this order, until one is accepted.
TEXTS_TO_TRY = [
    SAMPLE_TEXT,
    "1",
    "someone@example.com",
    "2030-01-31",
    "2030-01-31T09:30",
    "09:30",
    "https://example.com/",
    "sample",
]
VALUES_BY_JSON_TYPE: dict[str, object] = {
    "array": [],
    "boolean": True,
    "date": "2030-01-31",
    "date-time": "2030-01-31T09:30:00Z",
    "integer": 1,
    "number": 1,
    "object": {"sample": 1},
}
ADDRESS_NAME = re.compile(r"mail|address|^to$|recipient")
SECRET_NAME = re.compile(r"token|secret|^(key|code)$")
# Lists and forms read these for their own purposes. No row is looked up by one.
ROUTINE_FIELDS = {
    "after", "before", "csrf_token", "cursor", "limit", "next", "page", edits.SHOWN, receipts.NAME,
}  # fmt: skip
SINGULAR_ENDINGS = {"s": "", "es": "", "ies": "y"}
MAX_COLUMNS_OF_ONE_NAME = 3


def id_fields(scenario: Scenario, rule: Rule | None = None) -> dict[str, object]:
    """Return every name under which a view might read an id, each with the row that it means."""
    fields: dict[str, object] = {}
    for name in _tables_with_uuids(scenario):
        for plural_ending, singular_ending in SINGULAR_ENDINGS.items():
            if name.endswith(plural_ending):
                singular = name.removesuffix(plural_ending) + singular_ending
                fields[f"{singular}_id"] = Placeholder(name)

    # Two tables can use one name for different references. The route's own comes last, and wins.
    own_table = likely_tables(scenario, "", rule)[0] if rule else None
    for table in sorted(scenario.tables, key=lambda each: each.name == own_table):
        for key in table.foreign_keys:
            if key.column.name == "id" and key.column.table.name in scenario.ours.rows:
                fields[key.parent.name] = Placeholder(key.column.table.name)
    if own_table:
        fields["id"] = Placeholder(own_table)
        fields["ids"] = [Placeholder(own_table)]
    return fields


def fields_of_schema(schema: type[BaseModel]) -> Iterator[FormField]:
    """Yield the fields of a JSON endpoint's body, each offering values that suit its type."""
    line_schemas = lines.schemas_in(schema)
    for name, description in schema.model_json_schema()["properties"].items():
        if line := line_schemas.get(name):
            for cell in fields_of_schema(line):
                if cell.name != "id":  # A new line suits any request. foreign_ids.py tries ids.
                    yield cell._replace(name=f"{name}.0.{cell.name}")
            continue
        if name.removesuffix("_version") in line_schemas:  # No guess would be right.
            continue
        first_type = description.get("anyOf", [description])[0]
        by_type = VALUES_BY_JSON_TYPE.get(first_type.get("format") or first_type.get("type"))
        values = [*description.get("examples", []), *first_type.get("enum", []), by_type]
        yield FormField(name, offered=tuple(value for value in values if value is not None))


def values_for(scenario: Scenario, field: FormField) -> Iterator[object]:
    """Yield the values to try in a field, the likeliest first."""
    field = field._replace(name=lines.column_of(field.name))
    if field.is_file:
        yield uploads.sample_file()
        return
    yield from declared.values_for(scenario, field.name)
    if field.name.endswith("_ids"):
        targets = _targets_of_column(scenario, field.name.removesuffix("s"))
        if targets:
            yield from ([target] for target in targets)
            return
    if field.offered:
        for table in _tables_with_uuids(scenario):
            if str(scenario.ours.rows[table]["id"]) in field.offered:
                yield Placeholder(table)
                yield Placeholder(table, spare=True)  # A row cannot be its own parent.
        yield from field.offered
        return

    if field.name.endswith("_id"):
        likeliest = likely_tables(scenario, field.name.removesuffix("_id"))[0]
        yield id_fields(scenario).get(field.name, Placeholder(likeliest))
        yield from _targets_of_column(scenario, field.name)
    stored = [row[field.name] for row in scenario.ours.rows.values() if row.get(field.name)]
    if field.name in ("role", "slug"):  # These take only a value that exists.
        yield from stored + TEXTS_TO_TRY
    else:
        yield from TEXTS_TO_TRY + stored


def lookup_values(scenario: Scenario, rule: Rule, name: str) -> list[Placeholder]:
    """Return what a view might look up by a value with this name, the likeliest first."""
    if name in ROUTINE_FIELDS:
        return []
    tables = likely_tables(scenario, name.removesuffix("_id"), rule)
    texts = _text_columns(scenario, sorted(tables, key=is_link, reverse=True))
    if ADDRESS_NAME.search(name):
        return [text for text in texts if text.is_address]
    if SECRET_NAME.search(name):
        return [text for text in texts if text.is_secret or text.column == name]
    of_that_name = [text for text in texts if text.column == name][:MAX_COLUMNS_OF_ONE_NAME]
    with_ids = [table for table in tables if "id" in scenario.ours.rows[table]]
    return [*of_that_name, Placeholder("users", "email"), Placeholder(with_ids[0])]


def is_address_or_secret(name: str) -> bool:
    return bool(ADDRESS_NAME.search(name) or SECRET_NAME.search(name))


def likely_tables(scenario: Scenario, word: str, rule: Rule | None = None) -> list[str]:
    """Return every sample table: first those whose name has the word, then the route's own."""
    blueprint = rule.endpoint.partition(".")[0].removeprefix("api_") if rule else ""
    stem = word[:-1] if len(word) > 2 else None  # So that "category" is found in "categories".

    def rank(table: str) -> tuple[bool, bool, bool, int]:
        has_the_word = stem is not None and stem in table and not is_link(table)
        is_last_resort = table == "organizations" or is_link(table)
        return not has_the_word, table != blueprint, is_last_resort, len(table)

    return sorted(scenario.ours.rows, key=rank)


def _text_columns(scenario: Scenario, tables: list[str]) -> list[Placeholder]:
    """Return the texts of these tables' sample rows that a person could know and type."""
    columns = []
    for table in tables:
        for column, value in scenario.ours.rows[table].items():
            if isinstance(value, str) and not column.endswith("_hash") and "actor" not in column:
                columns.append(Placeholder(table, column))
    return columns


def _targets_of_column(scenario: Scenario, column: str) -> list[Placeholder]:
    """Return the rows that a column of this name points to. Several tables can have a parent_id."""
    names = set()
    for table in scenario.tables:
        names |= {key.column.table.name for key in table.foreign_keys if key.parent.name == column}
    targets = []
    for name in sorted(names.intersection(_tables_with_uuids(scenario))):
        targets += [Placeholder(name), Placeholder(name, spare=True)]
    return targets


def _tables_with_uuids(scenario: Scenario) -> list[str]:
    return [name for name, row in scenario.ours.rows.items() if isinstance(row.get("id"), UUID)]
