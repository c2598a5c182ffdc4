"""Chooses a resource's icon among Bootstrap Icons. No two entries of the sidebar get the same."""

import re
from difflib import get_close_matches
from pathlib import Path

from flask import current_app

from devtools.generate.spec import CannotGenerate, Resource

# Each icon, and the words that it suits. A word gets the first of its icons that is free.
SUITED = {
    "receipt": "invoice bill receipt",
    "receipt-cutoff": "invoice bill receipt expense",
    "person-vcard": "client customer contact lead",
    "person-rolodex": "client customer contact lead supplier vendor",
    "person-badge": "employee worker driver teacher agent candidate applicant",
    "person": "person patient student guest tenant author attendee",
    "building": "company account office agency supplier vendor branch",
    "kanban": "project board sprint",
    "check2-square": "task todo chore",
    "stopwatch": "time timesheet timer shift",
    "ticket-perforated": "ticket voucher coupon",
    "life-preserver": "ticket case request",
    "chat-left-text": "comment message reply feedback review post",
    "sticky": "note memo",
    "cart": "order purchase",
    "box-seam": "product item part parcel package asset",
    "boxes": "inventory stock warehouse depot",
    "truck": "shipment delivery shipping",
    "cash-coin": "payment payout refund donation expense transaction",
    "piggy-bank": "budget fund",
    "file-earmark-text": "document quote estimate proposal contract offer",
    "file-earmark-check": "quote estimate proposal contract offer agreement",
    "briefcase": "deal job opportunity case",
    "calendar-event": "event meeting appointment",
    "calendar-check": "booking reservation appointment",
    "arrow-repeat": "subscription renewal",
    "flag": "milestone goal",
    "bug": "issue defect",
    "exclamation-triangle": "incident risk alert",
    "tags": "category label",
    "geo-alt": "location address place site venue",
    "house-door": "property apartment home",
    "door-open": "room",
    "car-front": "vehicle car",
    "mortarboard": "course lesson school",
    "newspaper": "article news",
    "megaphone": "campaign announcement",
    "bar-chart": "report metric",
    "clipboard-check": "inspection survey checklist",
    "diagram-3": "team department",
    "tools": "service repair equipment tool",
    "laptop": "device computer",
    "question-circle": "faq question",
    "lightbulb": "idea suggestion",
    "airplane": "trip flight",
    "fork-knife": "recipe meal dish",
    "telephone": "call",
}
# These would pass for a button's or a product's, though a resource may well have their name.
MISLEADING = {"back", "forward", "line", "list", "medium", "option", "record", "save", "x"}
NEUTRAL = (
    "collection", "layers", "archive", "bookmark", "journal-text", "card-list", "stack", "inboxes",
    "puzzle", "gem", "hexagon", "diamond", "pentagon", "octagon", "triangle", "circle", "square",
)  # fmt: skip


def choose(resource: Resource, wanted: str | None) -> str:
    """Return the icon that was asked for, or else a free one that suits the resource's name."""
    known = _all_icons()
    if wanted is not None:
        if wanted not in known:
            similar = get_close_matches(wanted, known, n=5) or NEUTRAL[:5]
            raise CannotGenerate(
                f"Bootstrap Icons has no “{wanted}”. Give --icon one such as {', '.join(similar)}."
            )
        return wanted

    candidates = []
    for word in reversed(resource.singular.split("_")):  # A PurchaseOrder is above all an order.
        candidates += [icon for icon, words in SUITED.items() if word in words.split()]
        if word in known and word not in MISLEADING:
            candidates.append(word)
    candidates += [*NEUTRAL, *SUITED, *known]
    taken = {section.icon for section in current_app.extensions["sections"]}
    return next(icon for icon in candidates if icon not in taken)


def _all_icons() -> list[str]:
    folder = Path(str(current_app.blueprints["bootstrap"].static_folder))
    return re.findall(r' id="([\w-]+)"', (folder / "icons/bootstrap-icons.svg").read_text())
