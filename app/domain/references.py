"""What happens to a `tenant_reference` when the row that it points to is deleted.

The database cannot do this itself: the reference includes organization_id, so its own SET NULL
would clear that too.
"""

from typing import Any

from sqlalchemy import Connection, event, select, update
from sqlalchemy.orm import Mapper

from app.domain.errors import Refusal
from app.models import TenantModel


def install() -> None:
    if not event.contains(TenantModel, "before_delete", _release):
        event.listen(TenantModel, "before_delete", _release, propagate=True)


def _release(mapper: Mapper[Any], connection: Connection, row: TenantModel) -> None:
    """Clear the optional references to the row. A required one is a refusal, not an error page."""
    for table in row.metadata.tables.values():
        for reference in table.foreign_key_constraints:
            ours = reference.info.get("column") and reference.referred_table is mapper.local_table
            if not ours or reference.ondelete:
                continue
            column = table.columns[reference.info["column"]]
            if column.nullable:
                connection.execute(update(table).where(column == row.id).values({column: None}))
            elif connection.execute(select(column).where(column == row.id).limit(1)).first():
                others = table.name.replace("_", " ")
                raise Refusal(f"{row} still has {others}. Move or delete those first.")
