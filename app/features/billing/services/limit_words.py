"""Puts a plan's limits into words, for pages, mails and refusals."""

from datetime import datetime

from app.domain import billing
from app.features.billing import plans
from app.features.billing.plan_types import Plan
from app.i18n import ENGLISH, _, catalogues, joined, localized, ngettext, number


def label(limit: str) -> str:
    """Return a limit's name for a list of what an organization uses, such as "Members"."""
    if limit == "members":
        return _("Members")
    if limit == "guests":
        return _("Guests")
    if limit == "storage_mb":
        return _("Storage")
    return limit.replace("_", " ").capitalize()


def describe_limit(limit: str, most: int) -> str:
    """Return words such as "3 members" or "10 GB of storage"."""
    if limit in plans.LIMIT_WORDS:
        return plans.LIMIT_WORDS[limit](most)
    if limit == "members":
        return ngettext("%(num)s member", "%(num)s members", most)
    if limit == "guests":
        return ngettext("%(num)s guest", "%(num)s guests", most)
    if limit == "storage_mb" and most > 0 and most % 1024 == 0:
        return ngettext("%(num)s GB of storage", "%(num)s GB of storage", most // 1024)
    if limit == "storage_mb":
        return ngettext("%(num)s MB of storage", "%(num)s MB of storage", most)
    noun = limit.replace("_", " ")
    if most == 1 and not noun.endswith("es"):
        noun = noun.removesuffix("s")
    return joined(" ", [number(most), noun])


def describe_allowance(name: str, most: int) -> str:
    return billing.ALLOWANCES[name].describe(most)


def describe_excess(plan: Plan, limit: str, used: int) -> str:
    """Return words such as "Members: 5, and the limit is 3"."""
    values = {"what": label(limit), "used": number(used), "most": number(plan.limits[limit])}
    if limit == "storage_mb":
        return _("%(what)s: %(used)s MB, and the limit is %(most)s MB", **values)
    return _("%(what)s: %(used)s, and the limit is %(most)s", **values)


def format_in_utc(when: datetime) -> str:
    """Return a time for a reader whose zone is not known, in whichever language they have."""

    def in_language(language: str) -> str:
        if language == ENGLISH:
            return f"{when:%d %b %Y, %H:%M} UTC"
        from babel.dates import format_date, format_time

        locale = catalogues.locale(language)
        day = format_date(when, "medium", locale)
        time = format_time(when, "short", locale=locale)
        return f"{day}, {time} UTC"

    return localized(in_language)
