"""Who sees which of an organization's rows. docs/visibility.md is the manual.

tables.py reads the models' declarations, and conditions.py turns them into SQL. guard.py adds that
to every ORM statement, for the reader whom seeing.py has set.
"""

from app.tenancy.visibility.audience import (
    ids_of_those_who_see,
    is_hidden,
    is_seen,
    is_seen_by_user,
)
from app.tenancy.visibility.narrowing import narrowed
from app.tenancy.visibility.seeing import seeing_as, seeing_everything
from app.tenancy.visibility.tables import is_private, needed_permissions

__all__ = [
    "ids_of_those_who_see",
    "is_hidden",
    "is_private",
    "is_seen",
    "is_seen_by_user",
    "narrowed",
    "needed_permissions",
    "seeing_as",
    "seeing_everything",
]
