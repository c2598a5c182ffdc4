"""Puts a condition on every tenant model of an ORM statement, as each of the ORM's guards does."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import ColumnElement
from sqlalchemy.orm import ORMExecuteState, UserDefinedOption, with_loader_criteria

from app.models.tenant import TenantModel


class _Label(UserDefinedOption):
    """Travels with the criteria, whose own presence in a statement cannot be asked for."""

    propagate_to_loaders = True


class Criteria:
    """`condition` is a lambda that takes a model or an alias. SQLAlchemy caches what it returns.

    A row keeps the options of the query that has loaded it, and its lazy loads and refreshes use
    them again. So ask `is_missing_from` before you add them, or they pile up on the row.
    """

    def __init__(self, condition: Callable[[Any], ColumnElement[bool]]) -> None:
        self._label = _Label()
        criteria = with_loader_criteria(TenantModel, condition, include_aliases=True)
        self.options = (criteria, self._label)

    def is_missing_from(self, execution: ORMExecuteState) -> bool:
        can_be_filtered = execution.is_select or execution.is_update or execution.is_delete
        if execution.is_insert:  # it may copy rows, by `from_select`
            can_be_filtered = getattr(execution.statement, "select", None) is not None
        return can_be_filtered and self._label not in execution.user_defined_options
