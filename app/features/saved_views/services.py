"""Who sees a saved view, and who may change it.

A view is its maker's alone until they share it. Only shared ones appear in the audit log.
"""

from uuid import UUID

from sqlalchemy import ColumnElement, delete, false, select, update
from werkzeug.exceptions import NotFound

from app.domain import audit, signals
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.text import clean_name
from app.features.saved_views.models import MAX_NAME_LENGTH, Arguments, SavedView
from app.i18n import _
from app.models import Membership, db
from app.models.folding import sort_key
from app.tenancy import Actor, permission

MAX_VIEWS = 30  # of one list: so many for each member alone, and so many shared

permission("saved_views:share", _("Share saved views"), "member")
permission("saved_views:manage", _("Change and delete the views that others have shared"), "admin")

SHARED = audit.action("saved_view.shared", _("shared the view {target}"))
EDITED = audit.action("saved_view.edited", _("changed the shared view {target}"))
UNSHARED = audit.action("saved_view.unshared", _("stopped sharing the view {target}"))
DELETED = audit.action("saved_view.deleted", _("deleted the shared view {target}"))


class NameTaken(Refusal):
    """The actor has a view of this name, which they could replace."""


def of_list(actor: Actor, resource: str) -> list[SavedView]:
    """Return the actor's own views of a list and the shared ones, by name."""
    query = select(SavedView).filter_by(resource=resource).where(_is_visible_to(actor))
    return sorted(db.session.scalars(query), key=lambda view: (sort_key(view.name), view.is_shared))


def get(actor: Actor, view_id: UUID) -> SavedView:
    view = db.session.scalar(select(SavedView).filter_by(id=view_id).where(_is_visible_to(actor)))
    if view is None:
        raise NotFound
    return view


def may_save(actor: Actor) -> bool:
    """Only members keep views. Someone with support access is none."""
    return actor.kind == "user"


def is_own(actor: Actor, view: SavedView) -> bool:
    return may_save(actor) and view.maker_id == actor.id


def may_change(actor: Actor, view: SavedView) -> bool:
    return is_own(actor, view) or actor.can("saved_views:manage")


def save(
    actor: Actor,
    resource: str,
    arguments: Arguments,
    name: str,
    *,
    is_shared: bool = False,
    replace: bool = False,
) -> SavedView:
    """Save a view. With `replace`, it takes the place of the actor's own of this name."""
    name = clean_name(name, limit=MAX_NAME_LENGTH)
    if not may_save(actor):
        raise Refusal(_("Only members can save a view."))
    with exclusively(actor) as actor:
        own = [each for each in of_list(actor, resource) if is_own(actor, each)]
        view = next((each for each in own if _is_called(each, name)), None)
        if view and not replace:
            raise NameTaken(
                _("You have a view of this name. Choose another, or replace it."), "name"
            )
        view = view or SavedView(resource=resource, maker_id=actor.id, is_shared=False)
        view.arguments = arguments
        _store(actor, view, name, is_shared or view.is_shared)
    return view


def edit(actor: Actor, view_id: UUID, name: str, *, is_shared: bool) -> None:
    """Rename a view. Only its maker can take it back from the others."""
    name = clean_name(name, limit=MAX_NAME_LENGTH)
    with exclusively(actor) as actor:
        view = get(actor, view_id)
        if not is_own(actor, view):
            actor.require("saved_views:manage")
            is_shared = True
        if (name, is_shared) != (view.name, view.is_shared):
            _store(actor, view, name, is_shared)


def remove(actor: Actor, view_id: UUID) -> None:
    with exclusively(actor) as actor:
        view = get(actor, view_id)
        if not is_own(actor, view):
            actor.require("saved_views:manage")
        if view.is_shared:
            audit.record(actor, DELETED, view)
        db.session.delete(view)


def _store(actor: Actor, view: SavedView, name: str, is_shared: bool) -> None:
    if is_shared and is_own(actor, view) and not actor.can("saved_views:share"):
        raise Refusal(_("Your role cannot share views, or change a shared one."))
    others = [each for each in of_list(actor, view.resource) if each is not view]
    alike = [each for each in others if each.is_shared == is_shared]
    if len(alike) >= MAX_VIEWS:
        raise Refusal(_("This list has %(most)s such views. Delete one first.", most=MAX_VIEWS))
    own = [each for each in others if is_own(actor, each) and is_own(actor, view)]
    if any(_is_called(each, name) for each in [*alike, *own]):
        raise Refusal(_("Another view has this name. Choose a different one."), "name")

    was_shared = view.is_shared
    if was_shared and not is_shared:  # before it gets a name that is nobody else's business
        audit.record(actor, UNSHARED, view)
    view.name = name
    view.is_shared = is_shared
    db.session.add(view)
    if is_shared:
        audit.record(actor, EDITED if was_shared else SHARED, view)


def _is_called(view: SavedView, name: str) -> bool:
    return view.name.casefold() == name.casefold()


def _is_visible_to(actor: Actor) -> ColumnElement[bool]:
    is_theirs = SavedView.maker_id == actor.id if may_save(actor) else false()
    return SavedView.is_shared | is_theirs


@signals.member_leaving.connect
def _keep_only_the_shared(membership: Membership) -> None:
    is_theirs = SavedView.maker_id == membership.user_id
    db.session.execute(delete(SavedView).where(is_theirs, ~SavedView.is_shared))
    db.session.execute(update(SavedView).where(is_theirs).values(maker_id=None))
