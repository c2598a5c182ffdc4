"""Finds what the kit's tables hold of a resource, apart from its own rows.

A feature lists such things in its removal.py. A resource has no such file, so they are worked out
from what it declares. None may stay: a later resource of the same name would inherit them.
"""

import ast
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from app import discovery
from app.domain import audit, feature_settings, outbox, secret_links
from app.domain.deleting import history
from app.domain.upkeep import jobs
from app.models import references
from app.models.erasures import has_trash
from app.tenancy.permissions import PERMISSION_NAMES
from devtools.remove.removal import Removal, Rows
from devtools.remove.source import first_arguments


class ListedNames(NamedTuple):
    """Names to take out of a column of lists. `steps.remove_from_lists` does that."""

    table: str
    column: str
    names: list[str]
    what: str
    instead_of_emptying: dict[str, Any] | None = None

    def as_step(self) -> str:
        """Return the line of a migration that takes them out."""
        arguments = f"{self.table!r}, {self.column!r}, {self.names!r}"
        if self.instead_of_emptying:
            arguments += f", instead_of_emptying={self.instead_of_emptying!r}"
        return f"steps.remove_from_lists({arguments})"


def rows(removal: Removal) -> Iterator[Rows]:
    """Yield the resource's rows in the kit's tables."""
    if not removal.is_resource:
        return
    tasks = _declared_in(removal, {name: task.function for name, task in outbox.TASKS.items()})
    own_jobs = _declared_in(removal, {name: job.function for name, job in jobs.JOBS.items()})
    topics = [jobs.JOBS[name].topic for name in own_jobs]
    settings = _declared_in(removal, feature_settings.DECLARED)
    link_kinds = _names_given_to(removal, "kind", secret_links.KINDS)
    for table, column, names, what in [
        ("outbox", "name", tasks, "its queued tasks"),
        ("outbox", "topic", topics, "the queued runs of its jobs"),
        ("recurring_jobs", "name", own_jobs, "its places in the schedule"),
        ("feature_settings", "feature", settings, "the settings that organizations have chosen"),
        ("secret_links", "kind", link_kinds, "its secret links"),
    ]:
        if names:
            yield table, f"{column} IN ({', '.join(map(_quoted, names))})", what


def listed_names(removal: Removal) -> Iterator[ListedNames]:
    """Yield the lists in which customers have chosen the resource's permissions and actions."""
    if removal.is_resource:
        permissions = _names_given_to(removal, "permission", PERMISSION_NAMES)
        actions = _names_given_to(removal, "action", audit.ACTIONS)
        for table in filter(has_trash, removal.tables()):
            actions += [history.trash_action(table, verb).name for verb in history.TRASH_SENTENCES]
        yield from lists_with(permissions, sorted(set(actions)))


def lists_with(permissions: list[str], actions: list[str]) -> Iterator[ListedNames]:
    """Yield the lists in which customers may have chosen these permissions and actions."""
    if permissions:
        what = "its permissions, from custom roles and so from the keys that hold those"
        yield ListedNames("custom_roles", "permissions", permissions, what)
    if actions:
        for module in discovery.modules_named("removal"):
            for table, column, what, instead in getattr(module, "LISTS_OF_ACTIONS", []):
                yield ListedNames(table, column, actions, what, instead)


def has_files(removal: Removal) -> bool:
    """Say whether rows of the folder's tables can hold uploaded files."""
    targets = [each.target for table in removal.tables() for each in references.of(table)]
    return any(target.name == "stored_files" for target in targets)


def _declared_in(removal: Removal, by_name: dict[str, Any]) -> list[str]:
    """Return the names of those functions or classes that the folder defines."""
    return sorted(name for name, each in by_name.items() if removal.holds_module(each.__module__))


def _names_given_to(removal: Removal, function: str, declared: Collection[str]) -> list[str]:
    """Return those of the declared names that the folder's source passes to this function."""
    found = set()
    for file in removal.source_files():
        found |= first_arguments(ast.parse(file.read_text("utf-8")), function)
    return sorted(name for name in found if name in declared)


def _quoted(name: str) -> str:
    escaped = name.replace("'", "''")
    return f"'{escaped}'"
