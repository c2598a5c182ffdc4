"""`TenantModel`: subclass it, and the table's rows belong to one organization each."""

from typing import Any, Literal
from uuid import UUID

from sqlalchemy import ForeignKey, ForeignKeyConstraint, Table, UniqueConstraint, event
from sqlalchemy.exc import DontWrapMixin
from sqlalchemy.orm import Mapped, Mapper, declared_attr, mapped_column

from app.models.base import Model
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
    scope = active_scope.get()
    if not isinstance(scope, UUID):
        raise IsolationError(
            "No organization is in scope. Outside an organization's routes, "
            "wrap this in `with organization_scope(organization.id):`."
        )
    return scope


class TenantModel(Model):
    """Reads are filtered to the organization in scope, and inserts are stamped with it."""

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
        """What pages, select fields and the audit log call this row."""
        name = getattr(self, "name", None) or getattr(self, "title", None)
        return str(name or f"{type(self).__name__} {str(self.id)[:6]}")


def tenant_reference(
    column: str, table: str, ondelete: Literal["CASCADE"] | None = None
) -> ForeignKeyConstraint:
    """A foreign key to another tenant table that cannot point into another organization.

    Put it in `__table_args__`, and give the relationship `foreign_keys=` that one column. Unless it
    cascades, deleting its target clears the column, or is refused if the column is required.
    """
    return ForeignKeyConstraint(
        ["organization_id", column],
        [f"{table}.organization_id", f"{table}.id"],
        ondelete=ondelete,
        info={"column": column},
    )


def globally_unique(*columns: str) -> UniqueConstraint:
    """A unique constraint that is meant to span organizations, as for a random token.

    Anything that people choose should be unique together with organization_id instead: a clash
    would tell one organization what another has.
    """
    return UniqueConstraint(*columns, info={"global": True})


@event.listens_for(TenantModel, "after_mapper_constructed", propagate=True)
def _register(mapper: Mapper[Any], model: type) -> None:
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
