"""Declares the fields that lead to other rows.

Each needs more than one attribute, such as a column and a relationship, and their names depend on
the field's own. Python tells an object its name by calling `__set_name__` when the class is made.
That is before SQLAlchemy reads the class, which then finds ordinary columns and relationships.
"""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Index, Table, UniqueConstraint, Uuid, event
from sqlalchemy.orm import Mapper, declared_attr, foreign, mapped_column, relationship, remote

from app.models import references
from app.models.columns import IdsOf
from app.models.fields.declaration import INFO_KEY, Declaration
from app.models.naming import snake_case
from app.models.stored_files import StoredFile
from app.models.tenant import TenantModel, refers_to_row, tenant_reference

# A model, or the name of its table if the model is the field's own or cannot be imported there.
Target = type[TenantModel] | str


def ref(
    label: str, target: Target, *, help: str = "", unique: bool = False, history: bool = True
) -> Any:
    """Declare a reference to one of the organization's rows.

    Declare it as `client_id`, and the model also gets `client`. An optional reference to the model
    itself makes a tree, in which a circle is refused.
    """
    declared = Declaration(kind="ref", label=label, help=help, unique=unique, history=history)
    return Reference(declared, target)


def parent(label: str, target: Target) -> Any:
    """Declare a reference to the row that this one belongs to, and is deleted with."""
    return Reference(Declaration(kind="ref", label=label), target, is_parent=True)


def file(label: str, *, help: str = "", required: bool = False, history: bool = True) -> Any:
    """Declare an uploaded file. Declare it as `scan_id`, and the model also gets `scan`.

    The column is always optional, since the API takes a file after its row has been made.
    """
    declared = Declaration(kind="file", label=label, help=help, required=required, history=history)
    return Reference(declared, StoredFile)


def refs(label: str, target: Target, *, ids: str, help: str = "", history: bool = True) -> Any:
    """Declare references to any number of rows, as in `tags = refs(..., ids="tag_ids")`.

    `ids` names the attribute that forms and the API set. The pairs are kept in a table that is
    named for the model and the field, such as ticket_tags.
    """
    declared = Declaration(kind="refs", label=label, help=help, required=False, history=history)
    return _References(declared, target, ids)


@dataclass(frozen=True)
class Reference:
    """Turns into a column of ids, and a relationship to the row with that id."""

    declared: Declaration
    target: Target
    is_parent: bool = False

    def __set_name__(self, model: type[TenantModel], column_name: str) -> None:
        if not column_name.endswith("_id"):
            raise TypeError(f"Name the field {column_name}_id. The model then gets both names.")
        info = {INFO_KEY: self.declared, "reference": self}
        setattr(model, column_name, mapped_column(Uuid, info=info))
        # This may be a mixin, and then each model that has it needs a relationship of its own.
        related_row = declared_attr(lambda final: self._relationship(final, column_name))
        setattr(model, column_name.removesuffix("_id"), related_row)

    def _relationship(self, model: type[TenantModel], column_name: str) -> Any:
        is_tree = _table_name(self.target) == model.__tablename__

        def join() -> Any:
            target = _model_of(self.target, model)
            return foreign(getattr(model, column_name)) == remote(target.id)

        return relationship(
            lambda: _model_of(self.target, model),
            primaryjoin=join if is_tree else None,
            foreign_keys=None if is_tree else lambda: getattr(model, column_name),
            uselist=False,
            lazy="selectin",
            join_depth=1 if is_tree else None,
        )


@dataclass(frozen=True)
class _References:
    """Turns into a table of pairs, a relationship through it, and the list of ids."""

    declared: Declaration
    target: Target
    ids: str

    def __set_name__(self, model: type[TenantModel], name: str) -> None:
        if not hasattr(model, "__tablename__"):
            raise TypeError(f"{name} needs a table for each model, so declare it in no mixin.")
        if not self.ids.endswith("_ids"):
            raise TypeError(f'The ids of {name} need a name that ends in _ids, such as "tag_ids".')
        own_column = f"{snake_case(model.__name__)}_id"
        target_column = self.ids.removesuffix("s")
        if own_column == target_column:
            own_column = f"from_{own_column}"
        pair = self._model_of_pairs(model, name, own_column, target_column)

        def pair_to_target() -> Any:
            return _model_of(self.target, model).id == getattr(pair, target_column)

        related_rows = relationship(
            lambda: _model_of(self.target, model),
            secondary=references.table_of(pair),
            primaryjoin=lambda: refers_to_row(getattr(pair, own_column), model),
            secondaryjoin=pair_to_target,
            lazy="selectin",
            join_depth=1 if _table_name(self.target) == model.__tablename__ else None,
            info={INFO_KEY: self.declared},
        )
        setattr(model, name, related_rows)
        setattr(model, self.ids, IdsOf(name))

    def _model_of_pairs(
        self, model: type[TenantModel], name: str, own_column: str, target_column: str
    ) -> type[TenantModel]:
        body = {
            "__module__": model.__module__,
            "__tablename__": f"{snake_case(model.__name__)}_{name}",
            "__table_args__": (
                UniqueConstraint("organization_id", own_column, target_column),
                Index(None, "organization_id", target_column),
                tenant_reference(own_column, model.__tablename__, "CASCADE"),
                tenant_reference(target_column, _table_or_name(self.target), "CASCADE"),
            ),
            "__restricted__": True,
            "metadata": model.metadata,
            own_column: mapped_column(Uuid, nullable=False),
            target_column: mapped_column(Uuid, nullable=False),
        }
        class_name = model.__name__ + self.ids.removesuffix("_ids").title().replace("_", "")
        return type(class_name, (TenantModel,), body)


@event.listens_for(TenantModel, "after_mapper_constructed", propagate=True)
def _add_foreign_keys(mapper: Mapper[Any], model: type) -> None:
    table = mapper.local_table
    if mapper.single or not isinstance(table, Table):
        return
    for column in table.columns:
        if "reference" in column.info:
            _add_foreign_key(table, column.name, column.info["reference"])


def _add_foreign_key(table: Table, column: str, reference: Reference) -> None:
    table.c[column].info["tree"] = _table_name(reference.target) == table.name
    target = _table_or_name(reference.target)
    indexed = [table.c.organization_id, table.c[column]]
    if reference.is_parent:  # its index also serves the parent's list of its children
        table.append_constraint(tenant_reference(column, target, "CASCADE"))
        Index(None, *indexed, table.c.created_at, table.c.id)
    else:
        table.append_constraint(tenant_reference(column, target))
        Index(None, *indexed)


def _table_name(target: Target) -> str:
    return target if isinstance(target, str) else target.__tablename__


def _table_or_name(target: Target) -> Table | str:
    return target if isinstance(target, str) else references.table_of(target)


def _model_of(target: Target, referring: type[TenantModel]) -> type[TenantModel]:
    if not isinstance(target, str):
        return target
    if target not in referring.metadata.tables:
        raise LookupError(
            f"{referring.__name__} refers to {target!r}, which is no table. "
            "Give the model itself, or the name of its table."
        )
    return references.model_of(referring.metadata.tables[target])
