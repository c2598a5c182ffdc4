"""The JSON endpoints for webhooks, and the list of events in the API's reference.

They are served only while webhooks are on and the API feature is there.
"""

from datetime import datetime
from typing import Annotated, Any, Literal
from uuid import UUID

from flask import Flask
from pydantic import Field

from app.adapters.public_http import MAX_URL_LENGTH
from app.features.webhooks.models import OutgoingDelivery, OutgoingWebhook
from app.features.webhooks.services import endpoints, sending
from app.features.webhooks.services.messages import WebhookPayload
from app.tenancy import checked_with, current_actor, requires
from app.web.api import Changes, Input, Listing, Output, Paging, api_blueprint, openapi, operation
from app.web.slots import add_to_slot

bp = api_blueprint("webhooks", __name__, "/webhooks")
add_to_slot(bp, "api.reference", "webhooks/reference.html")

# The tenancy check sends these fields. The host cannot exist, so nothing is called.
SAMPLE = {"url": "https://example.invalid/", "events": ["webhook.added"]}


def add_to_app(app: Flask) -> None:
    if app.config["ALLOW_WEBHOOKS"]:
        app.register_blueprint(bp)


def _list_events(schema: dict[str, Any]) -> None:
    """List them when the schema is built. At import, some features have not declared theirs."""
    schema["enum"] = [each.name for each in endpoints.event_types()]


EventType = Annotated[str, Field(max_length=100, json_schema_extra=_list_events)]


class EndpointIn(Input):
    url: str = Field(max_length=MAX_URL_LENGTH, examples=["https://example.com/hook"])
    events: list[EventType] = Field([], max_length=5000, description="Empty for all of them.")


class EndpointEdit(EndpointIn):
    is_enabled: bool


class EndpointOut(Output):
    id: UUID
    created_at: datetime
    url: str
    events: list[str]
    is_enabled: bool
    sees_audit_log: bool = Field(description="If not, it gets only what every member sees.")
    problem: str | None = Field(description="gone or failing, if it has turned itself off.")
    failing_since: datetime | None = Field(description="Since when nothing has got through.")


class EndpointSecretOut(EndpointOut):
    secret: str = Field(description="It is shown only now.")

    @classmethod
    def showing(cls, webhook: OutgoingWebhook, secret: str) -> "EndpointSecretOut":
        return cls(**dict(EndpointOut.of(webhook)), secret=secret)


class WebhookDeliveryOut(Output):
    id: UUID
    created_at: datetime
    type: str
    payload: str
    state: Literal["waiting", "delivered", "failed"]
    attempts: int
    attempted_at: datetime | None
    status: int | None
    answer: str = Field(description="The start of the latest answer, or why there was none.")


@bp.get("")
@requires("webhooks:manage")
@operation()
def index(query: Paging) -> Listing[EndpointOut]:
    """List the endpoints."""
    return Listing[EndpointOut].page(endpoints.within_reach(current_actor()), query)


@bp.post("")
@requires("webhooks:manage")
@checked_with(**SAMPLE)
@operation(201, tool=False)
def create(body: EndpointIn) -> EndpointSecretOut:
    """Add an endpoint.

    Without audit:view, it gets only the events that every member sees.
    """
    webhook, secret = endpoints.add(current_actor(), body.url, body.events)
    return EndpointSecretOut.showing(webhook, secret)


@bp.get("/<uuid:webhook_id>")
@requires("webhooks:manage")
@checked_with(webhook_id=OutgoingWebhook)
@operation()
def show(webhook_id: UUID) -> EndpointOut:
    """Get an endpoint."""
    return EndpointOut.of(endpoints.get(current_actor(), webhook_id))


@bp.patch("/<uuid:webhook_id>")
@requires("webhooks:manage")
@checked_with(webhook_id=OutgoingWebhook, **SAMPLE)
@operation(tool=False)
def update(webhook_id: UUID, body: Changes[EndpointEdit]) -> EndpointOut:
    """Change an endpoint, or turn it on or off."""
    return EndpointOut.of(endpoints.edit(current_actor(), webhook_id, **body))


@bp.delete("/<uuid:webhook_id>")
@requires("webhooks:manage")
@checked_with(webhook_id=OutgoingWebhook)
@operation()
def delete(webhook_id: UUID) -> None:
    """Remove an endpoint, with its deliveries."""
    endpoints.remove(current_actor(), webhook_id)


@bp.post("/<uuid:webhook_id>/secret")
@requires("webhooks:manage")
@checked_with(webhook_id=OutgoingWebhook)
@operation(tool=False)
def replace_secret(webhook_id: UUID) -> EndpointSecretOut:
    """Replace an endpoint's secret.

    For 24 hours, each delivery is signed with the old one too.
    """
    webhook, secret = endpoints.replace_secret(current_actor(), webhook_id)
    return EndpointSecretOut.showing(webhook, secret)


@bp.post("/<uuid:webhook_id>/test")
@requires("webhooks:manage")
@checked_with(webhook_id=OutgoingWebhook)
@operation(202)
def send_test(webhook_id: UUID) -> WebhookDeliveryOut:
    """Send a test."""
    return WebhookDeliveryOut.of(endpoints.send_test(current_actor(), webhook_id))


@bp.get("/<uuid:webhook_id>/deliveries")
@requires("webhooks:manage")
@checked_with(webhook_id=OutgoingWebhook)
@operation()
def deliveries(webhook_id: UUID, query: Paging) -> Listing[WebhookDeliveryOut]:
    """List an endpoint's deliveries."""
    sent = endpoints.deliveries(current_actor(), webhook_id)
    return Listing[WebhookDeliveryOut].page(sent, query)


@bp.post("/<uuid:webhook_id>/deliveries/<uuid:delivery_id>/again")
@requires("webhooks:manage")
@checked_with(webhook_id=OutgoingWebhook, delivery_id=OutgoingDelivery)
@operation(202)
def send_again(webhook_id: UUID, delivery_id: UUID) -> WebhookDeliveryOut:
    """Send a delivery again, with the same webhook-id."""
    return WebhookDeliveryOut.of(endpoints.send_again(current_actor(), webhook_id, delivery_id))


@openapi.amends(bp)
def _describe_events(document: openapi.Json) -> None:
    """Add the payload's schema to the document, and an entry for each event."""
    payload_schema = WebhookPayload.model_json_schema(ref_template=openapi.REFERENCE)
    schemas = document["components"]["schemas"]
    schemas.update(payload_schema.pop("$defs"))
    schemas["WebhookPayload"] = payload_schema

    labels = {action.name: action.label for action in endpoints.event_types()}
    labels[sending.TEST] = "A test"
    document["webhooks"] = {name: _describe_event(label) for name, label in labels.items()}


def _describe_event(label: str) -> openapi.Json:
    reference = {"$ref": openapi.REFERENCE.format(model="WebhookPayload")}
    return {
        "post": {
            "summary": label,
            "security": [],
            "requestBody": {"content": {"application/json": {"schema": reference}}},
            "responses": {"2XX": {"description": "It has been received."}},
        }
    }
