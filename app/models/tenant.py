"""`TenantModel`: subclass it, and the table's rows belong to one organization each."""

from functools import partial
from typing import Any, Literal
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    ForeignKey,
    ForeignKeyConstraint,
    Table,
    UniqueConstraint,
    and_,
    event,
)
from sqlalchemy.exc import DontWrapMixin
from sqlalchemy.orm import (
    MANYTOONE,
    InstrumentedAttribute,
    Mapped,
    Mapper,
    declared_attr,
    mapped_column,
)
from sqlalchemy.orm.attributes import instance_state

from app.models.base import Base, Model
from app.models.blocks import BlockVar
from app.models.organizations import Organization

# One organization, every organization, or none. Only app.tenancy.scope sets it.
Scope = UUID | Literal["*"] | None
active_scope: BlockVar[Scope] = BlockVar("active_scope", default=None)

# The name of every TenantModel's table. The database guards read it.
tenant_tables: set[str] = set()


class IsolationError(DontWrapMixin, RuntimeError):
    """Code touched tenant data in a way that the scope forbids. Always a bug, never bad input."""


def current_organization_id() -> UUID:
    """Return the id of the organization in scope, or raise if there is not exactly one."""
    scope = active_scope.get()
    if not isinstance(scope, UUID):
        raise IsolationError(
            "No organization is in scope. Outside an organization's routes, "
            "wrap this in `with organization_scope(organization.id):`."
        )
    return scope


class TenantModel(Model):
    """A customer's table. Reads see only the organization in scope, and inserts get its id."""

    __abstract__ = True

    @declared_attr
    def organization_id(cls) -> Mapped[UUID]:  # noqa: N805
        return mapped_column(
            ForeignKey(Organization.id, ondelete="CASCADE"),
            default=current_organization_id,
            sort_order=-2,
        )

    @property
    def _is_in_scope(self) -> bool:
        scope = active_scope.get()
        return scope == "*" or self.organization_id == scope

    def __str__(self) -> str:
        """Return what pages, select fields and the audit log call this row."""
        name = getattr(self, "name", None) or getattr(self, "title", None)
        return str(name or f"{type(self).__name__} {str(self.id)[:6]}")


def tenant_reference(
    column: str, table: str | Table, ondelete: Literal["CASCADE"] | None = None
) -> ForeignKeyConstraint:
    """Return a foreign key to another tenant table that cannot point into another organization.

    Put it in `__table_args__`, and give the relationship `foreign_keys=` that one column. Unless it
    cascades, deleting its target clears the column, or is refused if the column is required.
    """
    keys = ["organization_id", "id"]
    targets = [f"{table}.{key}" if isinstance(table, str) else table.c[key] for key in keys]
    return ForeignKeyConstraint(
        ["organization_id", column], targets, ondelete=ondelete, info={"column": column}
    )


def add_reference(model: type[TenantModel], column: str, target: type[TenantModel]) -> None:
    """Point an optional column of someone else's table at the table of a feature.

    The reference is there only while the feature is. `flask remove` drops it and empties the
    column, where it would refuse to remove the target of an ordinary `tenant_reference`.
    """
    reference = tenant_reference(column, target.__tablename__)
    reference.info["is_added"] = True
    Base.metadata.tables[model.__tablename__].append_constraint(reference)


def refers_to_row(
    column: InstrumentedAttribute[Any], model: type[TenantModel]
) -> ColumnElement[bool]:
    """Return the `primaryjoin` of a many-to-many relationship, from the link's column to `model`.

    It compares the organizations too. Every index starts with that column, so on the id alone
    the database would read every customer's links.
    """
    link: Any = column.class_
    return and_(model.organization_id == link.organization_id, model.id == column)


def globally_unique(*columns: str) -> UniqueConstraint:
    """Return a unique constraint that is meant to span organizations, as for a random token.

    Anything that people choose should be unique together with organization_id instead: a clash
    would tell one organization what another has.
    """
    return UniqueConstraint(*columns, info={"global": True})


@event.listens_for(TenantModel, "after_mapper_constructed", propagate=True)
def _register(mapper: Mapper[Any], model: type) -> None:
    """Add a new model's table to `tenant_tables`, so that the guards cover it."""
    table = mapper.local_table
    if mapper.single or not isinstance(table, Table):
        return
    if "organization_id" not in table.c:
        raise TypeError(
            f"{model.__name__} has a table of its own without organization_id. "
            "Use single-table inheritance, or subclass TenantModel directly."
        )
    # Both the index on organization_id and the target of every tenant_reference().
    table.append_constraint(UniqueConstraint("organization_id", "id"))
    tenant_tables.add(table.name)


@event.listens_for(TenantModel, "mapper_configured", propagate=True)
def _keep_references_fresh(mapper: Mapper[Any], model: type) -> None:
    """Make `task.assignee` follow `task.assignee_id`. SQLAlchemy would wait for a reload."""
    for relationship in mapper.relationships:
        if relationship.direction is not MANYTOONE:
            continue
        for own, target in relationship.local_remote_pairs or ():
            if target.name == "id" and own.name != "organization_id":
                column = mapper.get_property_by_column(own).class_attribute
                event.listen(column, "set", partial(_expire_if_changed, relationship.key))


def _expire_if_changed(relationship: str, row: TenantModel, new_id: object, *_: object) -> None:
    state = instance_state(row)
    if not (state.session and state.persistent and relationship in state.dict):
        return
    loaded = state.dict[relationship]
    loaded_id = None if loaded is None else vars(loaded).get("id")
    if loaded_id != new_id:
        state.session.expire(row, [relationship])
