"""A folder's data: how much there is, and the migration that drops it."""

from uuid import uuid4

from alembic.autogenerate import render_python_code
from alembic.operations import MigrateOperation, ops
from sqlalchemy import Enum, func, select, text
from sqlalchemy.exc import DBAPIError

from app.domain.text import plural
from app.models import Base, db, now
from app.models.tenant import tenant_tables
from app.tenancy import across_organizations
from devtools.generate.changes import Change, created
from devtools.generate.resource import head_revision
from devtools.remove import leftovers
from devtools.remove.removal import Removal
from migrations.autogenerate import render_item
from migrations.planning import choices

# ruff drops the imports that a migration does not use, and lays the rest out.
TEMPLATE = '''"""Remove {name}"""

import sqlalchemy as sa
from alembic import op

from migrations import isolation, steps
from migrations.steps.tables import column_names

revision = "{revision}"
down_revision = "{head}"
{choices}


def upgrade() -> None:
    """{remark}"""
{upgrade}


def downgrade() -> None:
    """The tables come back empty."""
{downgrade}
'''
ABOUT_A_FEATURE = (
    "A new database may lack some of this, since the kit's migrations skip a removed feature."
)
ABOUT_A_RESOURCE = "The audit log keeps its events."


def losses(removal: Removal) -> list[str]:
    """Describe all that the migration drops, with the amounts in this database."""
    lines = []
    for table in removal.tables():
        lines.append(f"the table {table.name}{amount(table.name, 'true')}")
    for name in removal.columns:
        table_name = name.partition(".")[0]
        lines.append(f"the column {name}{amount(table_name, f'{name} IS NOT NULL')}")
    for key in removal.references():
        name = f"{key.table.name}.{key.info['column']}"
        lines.append(f"the values of {name}{amount(key.table.name, f'{name} IS NOT NULL')}")
    for table_name, condition, what in [*removal.rows, *leftovers.rows(removal)]:
        lines.append(f"{what}, in {table_name}{amount(table_name, condition)}")
    lines += [listed.what for listed in leftovers.listed_names(removal)]
    if leftovers.has_files(removal):
        lines.append("the files that its rows hold, which the worker then erases from the store")
    return lines


def amount(table: str, condition: str) -> str:
    """Return the end of a sentence, which says how many of the table's rows meet the condition."""
    found = count(table, condition)
    if found is None:
        return " (not counted: this database is away, or not migrated)"
    return f": {plural(found, 'row')} in this database"


def count(table: str, condition: str) -> int | None:
    query = select(func.count()).select_from(Base.metadata.tables[table]).where(text(condition))
    try:
        with across_organizations("counting what would be lost"), db.engine.connect() as connection:
            return connection.execute(query).scalar_one()
    except DBAPIError:
        return None


def migration(removal: Removal) -> Change:
    revision = uuid4().hex[:12]
    source = TEMPLATE.format(
        name=removal.name,
        revision=revision,
        head=head_revision(),
        choices=_forgotten_choices(removal),
        remark=ABOUT_A_RESOURCE if removal.is_resource else ABOUT_A_FEATURE,
        upgrade="\n".join(_upgrade_lines(removal)),
        downgrade="\n".join(_downgrade_lines(removal)),
    )
    file_name = f"{now():%Y%m%d_%H%M%S}_{revision}_remove_{removal.name}.py"
    return created(f"migrations/versions/{file_name}", source)


def _forgotten_choices(removal: Removal) -> str:
    """Return the line which records that the folder's columns no longer have choices."""
    tables = {table.name for table in removal.tables()}
    gone = [name for name in choices.declared() if name.partition(".")[0] in tables]
    return f"choices = {dict.fromkeys(gone)!r}" if gone else ""


def _upgrade_lines(removal: Removal) -> list[str]:
    lines = []
    for table_name, condition, advice in removal.in_the_way:
        # Only a database that has had the feature has its tables, and the columns in the condition.
        lines.append(f"    if sa.inspect(op.get_bind()).has_table({removal.tables()[0].name!r}):")
        lines.append(f"        steps.check_no_rows({table_name!r}, {condition!r}, {advice!r})")
    for table_name, condition, _ in [*removal.rows, *leftovers.rows(removal)]:
        statement = f"DELETE FROM {table_name} WHERE {condition}"  # noqa: S608
        lines.append(f"    op.execute({statement!r})")
    for listed in leftovers.listed_names(removal):
        lines.append(f"    {listed.as_step()}")
    for key in removal.references():
        statement = f"UPDATE {key.table.name} SET {key.info['column']} = NULL"  # noqa: S608
        lines.append(f"    op.execute({statement!r})")
        lines.append(f"    with steps.alter_table({key.table.name!r}) as batch_op:")
        lines.append(f"        batch_op.drop_constraint({str(key.name)!r}, type_='foreignkey')")
    for table in reversed(removal.tables()):
        lines.append(f"    op.drop_table({table.name!r}, if_exists=True)")
        lines.append(f"    steps.forget({table.name!r})")
    for name in sorted(_enum_types(removal)):
        lines.append(f"    sa.Enum(name={name!r}).drop(op.get_bind(), checkfirst=True)")
    if leftovers.has_files(removal):
        lines.append("    steps.sweep_stored_files()")
    for name in removal.columns:
        table_name, column_name = name.split(".")
        lines.append(f"    if {column_name!r} in column_names({table_name!r}):")
        lines.append(f"        op.drop_column({table_name!r}, {column_name!r})")
    return lines


def _downgrade_lines(removal: Removal) -> list[str]:
    operations: list[MigrateOperation] = []
    for table in removal.tables():
        operations.append(ops.CreateTableOp.from_table(table))
        for index in sorted(table.indexes, key=lambda index: str(index.name)):
            operations.append(ops.CreateIndexOp.from_index(index))
    for name in removal.columns:
        table_name, column_name = name.split(".")
        column = Base.metadata.tables[table_name].c[column_name]
        operations.append(ops.AddColumnOp.from_column_and_tablename(None, table_name, column))

    code = render_python_code(ops.UpgradeOps(operations), render_item=render_item)
    lines = [line for line in code.splitlines() if "# ###" not in line]
    for table in removal.tables():
        if table.name in tenant_tables:
            lines.append(f"    isolation.isolate({table.name!r})")
    for key in removal.references():
        targets = [element.column.name for element in key.elements]
        arguments = (str(key.name), key.referred_table.name, key.column_keys, targets)
        lines.append(f"    with steps.alter_table({key.table.name!r}) as batch_op:")
        lines.append(f"        batch_op.create_foreign_key{arguments!r}")
    return lines


def _enum_types(removal: Removal) -> set[str]:
    """Return the names of PostgreSQL's types for the Python enums that only the folder uses."""
    tables = removal.tables()
    own = set()
    of_others = set()
    for table in Base.metadata.tables.values():
        kinds = [column.type for column in table.c if isinstance(column.type, Enum)]
        names = {str(kind.name) for kind in kinds if kind.native_enum}
        if table in tables:
            own |= names
        else:
            of_others |= names
    return own - of_others
