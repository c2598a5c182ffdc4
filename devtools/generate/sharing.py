"""Reads --visible-to and --comments, and says whether a resource's pages are for guests."""

from collections.abc import Sequence
from dataclasses import replace

from flask import current_app, has_app_context

from app import discovery
from app.tenancy.access import admits
from app.tenancy.permissions import BUILT_IN_ROLES, GUEST
from devtools.generate.spec import CannotGenerate, Field, Resource


def apply(resource: Resource, visible_to: Sequence[str], *, has_comments: bool) -> Resource:
    """Return the resource with these options. `visible_to` has names, or lists with commas."""
    names = [name.strip() for each in visible_to for name in each.split(",")]
    if resource.is_lines and (names or has_comments):
        raise CannotGenerate(
            "Lines are seen and discussed with their parent. Leave out --visible-to and --comments."
        )
    if has_comments and not discovery.feature_exists("comments"):
        raise CannotGenerate("Comments have been removed from this app, so leave out --comments.")
    fields = [_field_of_members(resource, name) for name in names]
    parent = resource.parent.target if resource.parent else None
    return replace(
        resource,
        visible_to=tuple(dict.fromkeys(field.name for field in fields)),
        has_comments=has_comments,
        is_for_guests=bool(fields) or (parent is not None and has_guest_page(parent.table)),
    )


def has_guest_page(table: str) -> bool:
    page = current_app.view_functions.get(f"{table}.show") if has_app_context() else None
    return page is not None and admits(page, BUILT_IN_ROLES[GUEST])


def _field_of_members(resource: Resource, name: str) -> Field:
    suitable = [field for field in resource.fields if _leads_to_members(field)]
    for field in suitable:
        if name in (field.name, field.column):
            return field
    advice = "Add one, such as author, 'assignee:ref(Membership)?' or 'members:refs(Membership)'."
    if suitable:
        advice = f"Choose from: {', '.join(field.name for field in suitable)}."
    raise CannotGenerate(
        f"--visible-to takes a field that names members, and not “{name}”. {advice}"
    )


def _leads_to_members(field: Field) -> bool:
    return field.type == "author" or bool(field.target and field.target.table == "memberships")
