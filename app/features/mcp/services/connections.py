"""Makes, lists and ends connections.

A connection has no rights of its own. Each call is made as its member, with the role that they
have at that moment. It ends when they leave, and whenever all of their sessions are ended, as by a
new password.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from uuid import UUID

from sqlalchemy import Select, delete, func, select
from sqlalchemy.orm import contains_eager

from app.domain import audit, mail, rate_limits, signals
from app.domain.accounts import sessions
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.organizations import members
from app.domain.upkeep import housekeeping
from app.features.mcp.models import OAuthClient, OAuthConnection, OAuthToken, forbids_apps
from app.features.mcp.settings import Audience
from app.i18n import _
from app.models import Membership, Organization, User, UserSession, db, now
from app.tenancy import (
    Actor,
    across_organizations,
    find_or_404,
    organization_in_scope,
    organization_scope,
)
from app.tenancy.gate import is_served

MAX_CONNECTIONS = 50  # for each member
TIME_TO_REDEEM = timedelta(minutes=5)
NEW_CONNECTIONS_BY_USER = rate_limits.SharedLimit(
    "connection-user", "60 per hour"
)  # each is mailed

CONNECTED_TO_READ = audit.action(
    "connected_app.allowed_to_read", _("let the app {target}, at {host}, read as them")
)
CONNECTED_TO_CHANGE = audit.action(
    "connected_app.allowed_to_change", _("let the app {target}, at {host}, read and change as them")
)
REVOKED = audit.action("connected_app.revoked", _("disconnected the app {target} of {email}"))
FORBIDDEN = audit.action("connected_app.all_forbidden", _("forbade connected apps"))
ALLOWED = audit.action("connected_app.all_allowed", _("allowed connected apps"))

housekeeping.EXPIRING += [OAuthToken, OAuthConnection]


@dataclass(frozen=True)
class Consent:
    """What a member has agreed to."""

    client: OAuthClient
    redirect_uri: str
    code_challenge: str
    audience: Audience
    can_change: bool


def live() -> Select[OAuthConnection]:
    """Select the connections that still hold, each with its member, user and organization."""
    return (
        select(OAuthConnection)
        .join(OAuthConnection.member)
        .join(Membership.user)
        .join(OAuthConnection.organization)
        .where(
            OAuthConnection.expires_at > now(),
            OAuthConnection.sign_in_version == User.sign_in_version,
            User.locked_out_at.is_(None),
            Organization.deleted_at.is_(None),
        )
        .options(
            contains_eager(OAuthConnection.member).contains_eager(Membership.user),
            contains_eager(OAuthConnection.organization),
        )
    )


def is_honoured(connection: OAuthConnection) -> bool:
    """Say whether the app's settings still allow its organization, and the sign-in behind it."""
    return is_served(connection.organization) and sessions.is_accepted(connection.basis)


def visible_to(actor: Actor) -> Select[OAuthConnection]:
    """Select the actor's own connections, or everyone's for whoever manages the organization."""
    query = live().order_by(OAuthConnection.created_at.desc())
    return query if actor.can("org:manage") else query.where(Membership.user_id == actor.id)


def of_user(user: User) -> Sequence[OAuthConnection]:
    own = live().where(Membership.user_id == user.id).order_by(OAuthConnection.created_at.desc())
    with across_organizations("finding one user's own connections"):
        return list(filter(is_honoured, db.session.scalars(own)))


def create(actor: Actor, session: UserSession, consent: Consent) -> OAuthConnection:
    """Connect an app for the member whose session this is, and tell them by mail."""
    with exclusively(actor) as actor:
        user = session.user
        sessions.hold_for_change(user, session)  # or a reset just now would leave it working
        organization = organization_in_scope()
        if forbids_apps(organization):
            raise Refusal(_("%(name)s does not allow connected apps.", name=organization.name))
        _refuse_if_full(user)
        NEW_CONNECTIONS_BY_USER.hit(user.id)
        connection = OAuthConnection(
            member_id=members.get(user.id).id,
            client_id=consent.client.client_id,
            client_name=consent.client.name,
            redirect_uri=consent.redirect_uri,
            code_challenge=consent.code_challenge,
            audience=consent.audience,
            can_change=consent.can_change,
            sign_in_version=user.sign_in_version,
            basis=session.basis,
            # An identity provider vouches for someone only for so long.
            ends_at=session.expires_at if session.confined_to else None,
            expires_at=now() + TIME_TO_REDEEM,
        )
        db.session.add(connection)
        action = CONNECTED_TO_CHANGE if consent.can_change else CONNECTED_TO_READ
        audit.record(actor, action, connection, host=connection.redirect_host)
        mail.send("app_connected", user.email, connection=connection, organization=organization)
    return connection


def revoke(actor: Actor, connection_id: UUID) -> None:
    """End one of the actor's own connections or, with org:manage, anyone's."""
    with exclusively(actor) as actor:
        connection = find_or_404(OAuthConnection, connection_id)
        user = connection.member.user
        if user.id != actor.id:
            actor.require("org:manage")
        audit.record(actor, REVOKED, connection, email=user.email)
        db.session.delete(connection)


def set_forbidden(actor: Actor, is_forbidden: bool) -> None:
    """Forbid connections, which ends all that there are, or allow new ones again."""
    with exclusively(actor, "org:manage") as actor:
        organization = organization_in_scope()
        if is_forbidden == forbids_apps(organization):
            return
        since = now() if is_forbidden else None
        organization.apps_forbidden_at = since  # type: ignore[attr-defined]
        if is_forbidden:
            db.session.execute(delete(OAuthConnection))
        audit.record(actor, FORBIDDEN if is_forbidden else ALLOWED, organization, organization.name)


@signals.confined_sessions_ended.connect
def _end_with_their_basis(organization_id: UUID, basis: str) -> None:
    with organization_scope(organization_id):
        db.session.execute(delete(OAuthConnection).filter_by(basis=basis))


@signals.organization_moving.connect
def _object_to_move(organization: Organization, **_more: object) -> str | None:
    if db.session.scalars(live().limit(1)).first() is None:
        return None
    return (
        "Its connected apps (MCP), whose tokens name the present host. An owner can end them all "
        "by forbidding apps in Settings, and members connect them again after the move."
    )


def _refuse_if_full(user: User) -> None:
    own = live().where(Membership.user_id == user.id)
    if db.session.scalars(own.with_only_columns(func.count())).one() >= MAX_CONNECTIONS:
        raise Refusal(
            _("The limit is %(limit)s connected apps. Disconnect one first.", limit=MAX_CONNECTIONS)
        )
