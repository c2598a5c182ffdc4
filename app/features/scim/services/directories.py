"""Makes, finds and ends an organization's token, and says what its provider may do at present."""

from collections.abc import Callable

from flask import current_app
from sqlalchemy import delete, select, update

from app.adapters.secrets import digest, new_token
from app.domain import audit, billing, signals
from app.domain.accounts.sessions import LAST_USE_PRECISION
from app.domain.errors import Refusal
from app.domain.operations import exclusively, if_possible
from app.domain.organizations import members, roles
from app.domain.text import ascii_email
from app.features.scim.models import ScimDirectory, ScimGroup, ScimUser
from app.features.scim.settings import is_on
from app.i18n import _
from app.models import Membership, db, now
from app.tenancy import Actor, across_organizations, organization_in_scope, organization_scope
from app.tenancy.actors import role_of_member
from app.tenancy.gate import is_served
from app.tenancy.permissions import OWNER, ROLE_LABELS, VIEWER, Role

TOKEN_PREFIX = "bh_scim_"  # noqa: S105
# Each returns the proven email domains of the organization in scope. with_sso.py adds one.
DOMAIN_SOURCES: list[Callable[[], set[str]]] = []

# It has an owner's rights, so the rules in this folder are all that limits it.
PROVIDER = Actor.system(_("directory sync"))

TOKEN_MADE = audit.action(
    "scim.token_made",
    _("made a token for directory sync, by which people join as {role}"),
    words=ROLE_LABELS.values(),
)
ENDED = audit.action("scim.ended", _("turned directory sync off"))


def current() -> ScimDirectory | None:
    return db.session.scalar(select(ScimDirectory))


def authenticate(token: str) -> ScimDirectory | None:
    """Return the directory that this token opens, and note its use."""
    with across_organizations("the token itself says which organization it belongs to"):
        directory = db.session.scalar(select(ScimDirectory).filter_by(token_hash=digest(token)))
    if directory is None or directory.organization.deleted_at:
        return None
    if not is_served(directory.organization):
        return None
    if directory.last_used_at is None or now() - directory.last_used_at > LAST_USE_PRECISION:
        with organization_scope(directory.organization_id), if_possible():
            db.session.execute(update(ScimDirectory).values(last_used_at=now()))
    return directory


def make_token(actor: Actor, role_name: str) -> str:
    """Make the organization's token, in place of any earlier one, and return it."""
    token = TOKEN_PREFIX + new_token()
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        require_plan()
        role = roles.grantable(actor, role_name, roles_to_give(actor))
        directory = current() or ScimDirectory()
        directory.token_hash = digest(token)
        directory.maker_id = actor.id
        directory.role = role.name
        directory.last_used_at = None
        db.session.add(directory)
        organization = organization_in_scope()
        audit.record(actor, TOKEN_MADE, organization, organization.name, role=role.label)
    return token


def turn_off(actor: Actor) -> None:
    """End the token, and forget the provider's people and groups. Members stay as they are."""
    with exclusively(actor, "org:manage") as actor:
        actor.require_owner()
        if current():
            for model in (ScimGroup, ScimUser, ScimDirectory):
                db.session.execute(delete(model))
            organization = organization_in_scope()
            audit.record(actor, ENDED, organization, organization.name)


def roles_to_give(actor: Actor) -> list[Role]:
    return [role for role in roles.grantable_inside(actor) if role.name != OWNER]


def proven_domains() -> set[str]:
    return {domain for source in DOMAIN_SOURCES for domain in source()}


def is_proven(email: str | None) -> bool:
    return email is not None and ascii_email(email).rpartition("@")[2] in proven_domains()


def is_limited(directory: ScimDirectory) -> bool:
    """Say whether the token's maker is no owner any more. They may have kept a copy."""
    if directory.maker_id is None:  # the app itself has made it
        return False
    role = role_of_member(directory.maker_id)
    return role is None or role.name != OWNER


def require_full_rights() -> None:
    """Guard whatever gives access. Taking it away goes on, so that nobody stays by accident."""
    directory = current()
    if directory is None or is_limited(directory):
        raise Refusal(
            _("Whoever made this token is no longer an owner. An owner has to make a new one.")
        )
    require_plan()


def require_plan() -> None:
    if feature := current_app.config["SCIM_PLAN_FEATURE"]:
        billing.require(feature)


@signals.member_demoted.connect
@signals.member_leaving.connect
def _tell_owners_if_limited(membership: Membership, **_more: object) -> None:
    directory = current() if is_on() else None
    if directory and directory.maker_id == membership.user_id:
        members.tell_owners("scim_limited", but=membership.user, user=membership.user)


@signals.role_renamed.connect
def _follow_role(old: str, to: str, **_more: object) -> None:
    for model in (ScimDirectory, ScimGroup):
        db.session.execute(update(model).filter_by(role=old).values(role=to))


@signals.role_deleting.connect
def _fall_back_to_viewer(role: str, **_more: object) -> None:
    _follow_role(role, VIEWER)
