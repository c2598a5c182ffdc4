from datetime import datetime
from uuid import UUID

from pydantic import Field

from app.domain import audit
from app.tenancy import current_actor, requires
from app.web.api import Listing, Output, Paging, api_blueprint, operation
from app.web.api.schemas import Moment
from app.web.forms import MAX_ARGUMENT_LENGTH

bp = api_blueprint("audit", __name__, "/audit")


class EventFilter(Paging):
    actor: str = Field(
        "", max_length=MAX_ARGUMENT_LENGTH, description="An address, or a part of a name."
    )
    action: str = Field("", max_length=MAX_ARGUMENT_LENGTH, examples=["member.removed"])
    since: Moment | None = None
    before: Moment | None = None


class AuditEventOut(Output):
    id: UUID
    created_at: datetime
    action: str
    description: str
    actor_kind: str
    actor_id: UUID | None
    actor_name: str
    actor_email: str | None
    target_id: UUID | None
    target_name: str
    details: dict[str, str]
    ip_address: str | None


@bp.get("")
@requires("audit:view")
@operation()
def index(query: EventFilter) -> Listing[AuditEventOut]:
    """List the audit log's events."""
    only = audit.Filter(query.actor, query.action, query.since, query.before)
    found = audit.search(current_actor(), only, query.cursor, per_page=query.limit)
    events = (vars(e) | {"description": f"{e.actor_name} {audit.sentence(e)}"} for e in found.items)
    return Listing[AuditEventOut].holding(events, found.older)
