"""Labels the rows that a picker lists. Rows of one name get a detail that tells them apart."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from flask import has_request_context
from sqlalchemy import Column, Enum, String, Text, inspect
from sqlalchemy.orm import MANYTOONE

from app.domain.text import fit
from app.i18n import translate
from app.models import Membership, TenantModel
from app.models.folding import fold
from app.models.secret_columns import is_secret
from app.tenancy.access import is_for_visitors
from app.tenancy.permissions import GUEST, role_label
from app.web.times import reader_zone

MAX_DETAIL_LENGTH = 60


def labels_of(rows: Sequence[TenantModel]) -> dict[TenantModel, str]:
    """Label each row, as "Ann Lee (ann@example.com)" if another is called Ann Lee too."""
    by_name: dict[str, list[TenantModel]] = defaultdict(list)
    for row in rows:
        by_name[fold(str(row))].append(row)
    labels = {row: str(row) for row in rows}
    for namesakes in by_name.values():
        if len(namesakes) > 1:
            for row, detail in zip(namesakes, _distinguish(namesakes), strict=True):
                labels[row] = f"{row} ({detail})"
    for row in rows:  # choosing a guest may show them the row
        if isinstance(row, Membership) and row.role == GUEST:
            labels[row] += f" · {translate(role_label(GUEST))}"
    return labels


def _distinguish(rows: list[TenantModel]) -> list[str]:
    """Return a text for each row that no other row has.

    One kind of detail is tried after another, and is kept if it tells more of the rows apart.
    """
    kept: list[tuple[str, ...]] = [() for _row in rows]
    details_by_row = [_details(row) for row in rows]
    for one_kind in zip(*details_by_row, strict=True):
        extended = [(*before, detail or "—") for before, detail in zip(kept, one_kind, strict=True)]
        if len(set(extended)) > len(set(kept)):
            kept = extended
        if len(set(kept)) == len(rows):
            break
    return [", ".join(details) for details in kept]


def _details(row: TenantModel) -> Iterator[str]:
    """Yield a row's details, the most useful first. A visitor learns only when it was made."""
    is_visitor = has_request_context() and is_for_visitors()
    if not is_visitor:
        for value in _facts(row):
            yield fit(str(value or ""), MAX_DETAIL_LENGTH)
    yield f"{row.created_at.astimezone(reader_zone()):%Y-%m-%d %H:%M}"
    yield row.id.hex[:6]
    yield row.id.hex[6:]


def _facts(row: TenantModel) -> Iterator[object]:
    """Yield the row's number, its short texts, and the rows that it belongs to."""
    if isinstance(row, Membership):
        yield row.user.email
        return
    mapper = inspect(type(row))
    for key, column in mapper.columns.items():
        if isinstance(column, Column) and _is_fit_for_label(column):
            yield getattr(row, key)
    for relationship in mapper.relationships:
        is_parent = relationship.direction is MANYTOONE
        if is_parent and issubclass(relationship.mapper.class_, TenantModel):
            yield getattr(row, relationship.key)


def _is_fit_for_label(column: Column[object]) -> bool:
    is_line = isinstance(column.type, String) and not isinstance(column.type, Text | Enum)
    return (is_line or column.name == "number") and not is_secret(column)
