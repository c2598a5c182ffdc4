"""Corrects the sample rows that tests and `flask tenancy check` make for these tables."""

from app.domain import samples
from app.features.notifications.models import InboxItem, MemberMailbox
from app.features.notifications.services import kinds


@samples.adjust(InboxItem)
def _give_it_a_kind(values: samples.Values, source: samples.Samples) -> None:
    values["kind"] = kinds.ASSIGNED.name


@samples.adjust(MemberMailbox)
def _choose_a_digest(values: samples.Values, source: samples.Samples) -> None:
    values["choice"] = "daily"
