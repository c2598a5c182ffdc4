"""What `flask db migrate` adds to Alembic's own comparison of models and database."""

import logging
from typing import Any, Literal

from alembic import util
from alembic.autogenerate import renderers
from alembic.autogenerate.api import AutogenContext
from alembic.operations import MigrateOperation, ops
from sqlalchemy import False_, True_

from app.models.base import UTCDateTime
from app.models.tenant import tenant_tables
from app.tenancy import unguarded


class CallIsolation(MigrateOperation):
    def __init__(self, function: str, table: str) -> None:
        self.function, self.table = function, table

    def to_diff_tuple(self) -> tuple[str, str]:
        return self.function, self.table


@renderers.dispatch_for(CallIsolation)
def _render_call(context: AutogenContext, call: CallIsolation) -> str:
    context.imports.add("from migrations import isolation")
    return f"isolation.{call.function}({call.table!r})"


def revise(context: Any, revision: object, scripts: list[Any]) -> None:
    """Isolate each new tenant table, and write no file when nothing has changed."""
    script = scripts[0]
    for operation in list(script.upgrade_ops.ops):
        if warning := unguarded.warnings().get(getattr(operation, "table_name", "")):
            util.msg(f"Warning: {warning}")
        if _makes_tenant_table(operation):
            script.upgrade_ops.ops.append(CallIsolation("isolate", operation.table_name))
            if not isinstance(operation, ops.CreateTableOp):
                undo = CallIsolation("stop_isolating", operation.table_name)
                script.downgrade_ops.ops.insert(0, undo)
    for operation in list(script.downgrade_ops.ops):  # undoing a drop must not leave it unguarded
        if isinstance(operation, ops.CreateTableOp) and _has_tenant_key(operation):
            script.downgrade_ops.ops.append(CallIsolation("isolate", operation.table_name))
    if getattr(context.config.cmd_opts, "autogenerate", False) and script.upgrade_ops.is_empty():
        scripts.clear()
        logging.getLogger("alembic").info("The models and the database agree: nothing to migrate.")


def render_item(kind: str, item: Any, context: AutogenContext) -> str | Literal[False]:
    """Keep a migration free of the app's imports, and of the database that it was made on."""
    if kind == "type" and isinstance(item, UTCDateTime):
        return "sa.DateTime(timezone=True)"
    if kind == "server_default" and isinstance(getattr(item, "arg", None), True_ | False_):
        return f"sa.{item.arg}()"  # SQLite would write 0 or 1, which PostgreSQL refuses
    return False


def _makes_tenant_table(operation: MigrateOperation) -> bool:
    if getattr(operation, "table_name", None) not in tenant_tables:
        return False
    return isinstance(operation, ops.CreateTableOp) or any(
        isinstance(change, ops.AddColumnOp) and change.column.name == "organization_id"
        for change in getattr(operation, "ops", [])
    )


def _has_tenant_key(operation: ops.CreateTableOp) -> bool:
    """For a table whose model is gone: TenantModel gives each of its tables this constraint."""
    name = f"uq_{operation.table_name}_organization_id_id"
    return any(getattr(part, "name", None) == name for part in operation.columns)
