"""A feature's own settings, which each organization chooses on a card under Settings."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError
from sqlalchemy import select

from app.domain import audit
from app.domain.errors import Refusal
from app.domain.operations import exclusively
from app.domain.text import humanize, too_long, too_short
from app.i18n import Text, _, english_or, joined, looked_up, number
from app.models import db
from app.models.feature_settings import FeatureSetting
from app.tenancy import Actor, organization_in_scope


def _marked(detail: str) -> str:
    """The card's title, or the stored "Label to value, ..." with the labels that we still know."""
    labels = {label_of(kind, name) for kind in DECLARED.values() for name in kind.model_fields}
    known = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    before, *parts = re.split(f"(?:^|, )({known}) to ", detail)
    if before or not labels:
        return looked_up(detail)
    pairs = zip(parts[::2], parts[1::2], strict=True)
    each: list[str] = [
        _("%(label)s to %(value)s", label=looked_up(k), value=value) for k, value in pairs
    ]
    return joined(", ", each)


CHANGED = audit.action(
    "organization.settings_changed", _("changed the settings of {target}: {changes}"), words=_marked
)

DECLARED: dict[str, type["Settings"]] = {}


class Settings(BaseModel):
    """Subclass it with a `name`, which is stored and heads its card. Each field needs a default."""

    model_config = ConfigDict(frozen=True, validate_default=True)

    _name: ClassVar[str]

    def __init_subclass__(cls, name: str, **options: Any) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,59}", name) or name in DECLARED:
            raise ValueError(f"{cls.__name__} needs a name of its own, such as help_desk.")
        cls._name, DECLARED[name] = name, cls

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        cls()  # fails here, at the start, if a default is missing or wrong

    @classmethod
    def read(cls) -> Self:
        """Those of the organization in scope. A value that no longer fits has its default."""
        chosen = _row(cls._name).chosen
        try:
            return cls.model_validate(chosen)
        except ValidationError as invalid:
            wrong = {part for error in invalid.errors() for part in error["loc"][:1] or chosen}
            return cls.model_validate({k: v for k, v in chosen.items() if k not in wrong})


def title_of(kind: type[Settings]) -> str:
    return humanize(kind._name)


def label_of(kind: type[Settings], name: str) -> str:
    return looked_up(kind.model_fields[name].title or "") or humanize(name)


def change(actor: Actor, kind: type[Settings], values: Mapping[str, object]) -> None:
    with exclusively(actor, "org:manage") as actor:
        before = kind.read()
        try:
            after = kind.model_validate({**dict(before), **values})
        except ValidationError as invalid:
            error = invalid.errors()[0]
            raise Refusal(_message(error), next(map(str, error["loc"]), None)) from None
        old, new = before.model_dump(mode="json"), after.model_dump(mode="json")
        if changed := {name: value for name, value in new.items() if value != old[name]}:
            db.session.add(row := _row(kind._name))
            row.chosen = row.chosen | changed
            changes = ", ".join(f"{label_of(kind, k)} to {v}" for k, v in changed.items())
            audit.record(actor, CHANGED, organization_in_scope(), title_of(kind), changes=changes)


def _message(error: Mapping[str, Any]) -> str:
    """Pydantic speaks only English."""
    english = error["msg"].removeprefix("Value error, ").removesuffix(".") + "."
    advice = _advice(error["type"], error.get("ctx", {})) or english
    return english_or(english, advice)


def _advice(fault: str, context: Mapping[str, Any]) -> str | None:
    """None for a validator's own message that is not marked."""
    given = next(iter(context.values()), None)
    bound = number(Decimal(str(given))) if isinstance(given, int | float | Decimal) else given
    match fault:
        case "value_error" | "assertion_error":
            return own if isinstance(own := str(given), Text) else None
        case "greater_than":
            return _("Enter a number above %(bound)s.", bound=bound)
        case "greater_than_equal":
            return _("Enter %(bound)s or more.", bound=bound)
        case "less_than":
            return _("Enter a number below %(bound)s.", bound=bound)
        case "less_than_equal":
            return _("Enter %(bound)s or less.", bound=bound)
        case "string_too_short":
            return too_short(context["min_length"])
        case "string_too_long":
            return too_long(context["max_length"])
    return _("This value is not allowed. Enter another.")


def _row(name: str) -> FeatureSetting:
    stored = select(FeatureSetting).filter_by(feature=name)
    found = db.session.scalar(stored, execution_options={"populate_existing": True})
    return found or FeatureSetting(feature=name, chosen={})
