"""The pages for an organization's endpoints, and for what has been sent to each."""

import json
from uuid import UUID

from flask import Flask, flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue
from wtforms import BooleanField, SelectChoice, SelectMultipleField, URLField
from wtforms.validators import InputRequired

from app.domain.paging import timeline_of
from app.features.webhooks.models import OutgoingDelivery, OutgoingWebhook
from app.features.webhooks.services import calling, endpoints
from app.i18n import _
from app.models import db
from app.tenancy import checked_with, current_actor, organization_blueprint, requires
from app.tenancy.access import not_on_untrusted_hosts
from app.web import api
from app.web.authentication import recently_authenticated
from app.web.forms import Form, argument, done
from app.web.navigation import add_section
from app.web.slots import add_to_page

bp = organization_blueprint("webhooks", __name__, "/webhooks")
add_section(bp, _("Webhooks"), "broadcast", position=86, administration=True)

# The tenancy check sends these fields. The host cannot exist, so nothing is called.
SAMPLE = {"url": "https://example.invalid/", "events": "webhook.added"}


def add_to_app(app: Flask) -> None:
    if app.config["ALLOW_WEBHOOKS"]:
        app.register_blueprint(bp)


class WebhookForm(Form):
    url = URLField(_("URL"), [InputRequired(_("Enter a URL."))])
    events = SelectMultipleField(_("Events"), validate_choice=False)

    def offer_events(self, sees_audit_log: bool) -> None:
        """Offer the events that the endpoint may get, and any that it has chosen already."""
        names = {each.name for each in endpoints.event_types(sees_audit_log)}
        names.update(self.events.object_data or ())
        self.events.choices = [SelectChoice(name, name) for name in sorted(names)]


class EditForm(WebhookForm):
    is_enabled = BooleanField(_("Send events to it"))


class ReplaceForm(Form):
    class Meta:
        once = True


@bp.get("")
@requires("webhooks:manage")
@not_on_untrusted_hosts
def index() -> ResponseReturnValue:
    webhooks = db.session.scalars(endpoints.within_reach(current_actor())).all()
    return render_template("webhooks/index.html", webhooks=webhooks, has_api=api.is_available())


@bp.route("/new", methods=["GET", "POST"])
@requires("webhooks:manage")
@not_on_untrusted_hosts
@recently_authenticated
@checked_with(**SAMPLE)
def new() -> ResponseReturnValue:
    actor = current_actor()
    form = WebhookForm()
    form.offer_events(actor.can("audit:view"))
    if form.submitted():
        with form.showing_refusals():
            webhook, secret = endpoints.add(actor, form.text_of("url"), form.events.data or ())
            return render_template("webhooks/secret.html", webhook=webhook, secret=secret)
    return render_template("webhooks/form.html", form=form, webhook=None)


@bp.get("/<uuid:webhook_id>")
@requires("webhooks:manage")
@not_on_untrusted_hosts
@checked_with(webhook_id=OutgoingWebhook)
def show(webhook_id: UUID) -> ResponseReturnValue:
    webhook = endpoints.get(current_actor(), webhook_id)
    sent = endpoints.deliveries(current_actor(), webhook_id)
    deliveries = timeline_of(sent, argument("before"), argument("after"))
    return render_template("webhooks/show.html", webhook=webhook, deliveries=deliveries)


@bp.route("/<uuid:webhook_id>/edit", methods=["GET", "POST"])
@requires("webhooks:manage")
@not_on_untrusted_hosts
@recently_authenticated
@checked_with(webhook_id=OutgoingWebhook, **SAMPLE)
def edit(webhook_id: UUID) -> ResponseReturnValue:
    webhook = endpoints.get(current_actor(), webhook_id)
    form = EditForm(obj=webhook)
    form.offer_events(webhook.sees_audit_log)
    if form.submitted():
        with form.showing_refusals():
            endpoints.edit(current_actor(), webhook_id, **form.cleaned())
            return _back_to(webhook_id, _("The endpoint has been saved."))
    return render_template("webhooks/form.html", form=form, webhook=webhook)


@bp.route("/<uuid:webhook_id>/secret", methods=["GET", "POST"])
@requires("webhooks:manage")
@not_on_untrusted_hosts
@recently_authenticated
@checked_with(webhook_id=OutgoingWebhook)
def replace_secret(webhook_id: UUID) -> ResponseReturnValue:
    webhook = endpoints.get(current_actor(), webhook_id)
    form = ReplaceForm()
    if form.submitted():
        webhook, secret = endpoints.replace_secret(current_actor(), webhook_id)
        return render_template("webhooks/secret.html", webhook=webhook, secret=secret)
    return render_template("webhooks/replace_secret.html", form=form, webhook=webhook)


@bp.route("/<uuid:webhook_id>/remove", methods=["GET", "POST"])
@requires("webhooks:manage")
@not_on_untrusted_hosts
@checked_with(webhook_id=OutgoingWebhook)
def remove(webhook_id: UUID) -> ResponseReturnValue:
    webhook = endpoints.get(current_actor(), webhook_id)
    form = Form()
    if form.submitted():
        endpoints.remove(current_actor(), webhook_id)
        return done(_("The endpoint has been removed."))
    return render_template("webhooks/remove.html", form=form, webhook=webhook)


@bp.post("/<uuid:webhook_id>/test")
@requires("webhooks:manage")
@not_on_untrusted_hosts
@checked_with(webhook_id=OutgoingWebhook)
def send_test(webhook_id: UUID) -> ResponseReturnValue:
    endpoints.send_test(current_actor(), webhook_id)
    return _back_to(webhook_id, _("A test is on its way. Reload the page to see the answer."))


@bp.get("/<uuid:webhook_id>/deliveries/<uuid:delivery_id>")
@requires("webhooks:manage")
@not_on_untrusted_hosts
@checked_with(webhook_id=OutgoingWebhook, delivery_id=OutgoingDelivery)
def delivery(webhook_id: UUID, delivery_id: UUID) -> ResponseReturnValue:
    webhook = endpoints.get(current_actor(), webhook_id)
    found = endpoints.delivery(current_actor(), webhook_id, delivery_id)
    payload = json.dumps(json.loads(found.payload), indent=2, ensure_ascii=False)
    answer = calling.answer_of(webhook, found)
    return render_template(
        "webhooks/delivery.html", webhook=webhook, delivery=found, payload=payload, answer=answer
    )


@bp.post("/<uuid:webhook_id>/deliveries/<uuid:delivery_id>/again")
@requires("webhooks:manage")
@not_on_untrusted_hosts
@checked_with(webhook_id=OutgoingWebhook, delivery_id=OutgoingDelivery)
def send_again(webhook_id: UUID, delivery_id: UUID) -> ResponseReturnValue:
    endpoints.send_again(current_actor(), webhook_id, delivery_id)
    return _back_to(webhook_id, _("It is on its way again. Reload the page to see the answer."))


@add_to_page(bp, "members.remove", "webhooks/made_by.html")
def _made_by(user_id: UUID) -> dict[str, object]:
    """Show an owner which endpoints a member would leave behind."""
    return {"webhooks": endpoints.made_by(user_id) if current_actor().is_owner else []}


def _back_to(webhook_id: UUID, message: str) -> ResponseReturnValue:
    flash(message, "success")
    return redirect(url_for(".show", webhook_id=webhook_id))
