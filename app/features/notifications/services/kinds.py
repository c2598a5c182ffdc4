"""Declares the kinds of notification, and puts one into words."""

from collections import defaultdict
from typing import NamedTuple

from app.domain.errors import DeclaredTwice
from app.domain.text import humanize
from app.features.notifications.models import InboxItem
from app.i18n import _, translate
from app.models import TenantModel
from app.tenancy.actors import translated_name


class Kind(NamedTuple):
    name: str
    sentence: str
    for_guests: bool


KINDS: dict[str, Kind] = {}


def kind(name: str, sentence: str, *, for_guests: bool = True) -> Kind:
    """Declare a kind of notification. The name is stored, so keep it.

    The sentence may hold {actor}, {target} and any of the details that `notify` is given.
    """
    if name in KINDS:
        raise DeclaredTwice("kind of notification", name, KINDS[name].sentence, sentence)
    KINDS[name] = Kind(name, sentence, for_guests)
    return KINDS[name]


ASSIGNED = kind("assigned", _("{actor} assigned you to {target}"))
STEPPED = kind("stepped", _("{actor} marked {target} as “{state}”"))


def sentence_of(notification: InboxItem, row: TenantModel) -> str:
    """Say what has happened, in the reader's language. A kind that has gone leaves the name."""
    declared = KINDS.get(notification.kind)
    name = translate(str(row))
    if declared is None:
        return name
    values: dict[str, str] = defaultdict(str, notification.details)
    if declared is STEPPED:
        values["state"] = translate(humanize(values["state"]))
    values["actor"] = translate(translated_name(notification.actor_name))
    values["target"] = name
    try:
        return translate(declared.sentence).format_map(values)
    except (ValueError, LookupError, AttributeError):  # as with {total:.2f}, since details are text
        return name
