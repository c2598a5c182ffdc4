"""Reads an amount of money as people type it and as pages print it, and its form field."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

from babel.numbers import get_group_symbol, is_currency
from markupsafe import Markup
from wtforms import widgets

from app.domain.currency import TypedAmount, changed_meanwhile, check_amount, too_many_decimals
from app.i18n import ENGLISH, _, catalogues, currencies, current_language
from app.models import TenantModel
from app.models.fields.figures import usual_currency
from app.tenancy import organization_in_scope
from app.web.fields import TypedField
from app.web.numbers import decimals_of, parse_number, to_ascii, ungrouped

MAX_TYPED = 60
# The point in "kr.12" belongs to the sign, and the one in "$.50" to the number.
DIGITS = re.compile(r"(?:(?<![^\W\d])[.,])?[0-9](?:[0-9., ]*[0-9])?")
ONE_GROUP = re.compile(r"[0-9]{1,3}[.,][0-9]{3}")

# Like `_opened` in components/forms.html, the hidden input comes back after the browser's Back.
WITH_CURRENCY = Markup(
    '<div class="input-group">{input}'
    '<span class="input-group-text" id="{id}-currency">{currency}</span></div>'
    '<input hidden name="{name}-currency" value="{typed_in}&#10;">'
)


class MoneyInput(widgets.TextInput):
    """A text input with the currency beside it."""

    def __call__(self, field: Any, **attributes: Any) -> Markup:
        described_by = attributes.pop("aria_describedby", "") or attributes.get("aria-describedby")
        attributes["aria-describedby"] = f"{field.id}-currency {described_by or ''}".strip()
        # Until its error has been shown, an amount stays marked with the currency it was typed in.
        is_unwarned = field.typed_in and not field.errors
        return WITH_CURRENCY.format(
            input=super().__call__(field, **attributes),
            id=field.id,
            name=field.name,
            currency=field.currency,
            typed_in=field.typed_in if is_unwarned else field.currency,
        )


class MoneyField(TypedField):
    """An amount, for `fields.money()`. It asks for the currency that the row has, or will get."""

    widget = MoneyInput()

    def __init__(self, label: str, *args: Any, **kwargs: Any) -> None:
        super().__init__(label, *args, **kwargs)
        self.form = kwargs["_form"]  # WTForms passes this to each field
        self.typed_in = ""

    @property
    def currency(self) -> str:
        row = getattr(self.form, "currency_row", None)
        if isinstance(row, TenantModel):
            return usual_currency(row)
        return organization_in_scope().currency

    def process(self, formdata: Any, *args: Any, **kwargs: Any) -> None:
        if formdata and formdata.get(self.name, "").strip():
            self.typed_in = formdata.get(f"{self.name}-currency", "").strip()[:3]
        super().process(formdata, *args, **kwargs)

    def parse(self, text: str) -> Decimal:
        currency = self.currency
        if self.typed_in not in ("", currency):
            raise ValueError(changed_meanwhile(currency))
        return TypedAmount.of(parse_amount(text, currency), currency)

    def format(self, value: Decimal) -> str:
        return ungrouped(
            f"{currencies.with_decimals(value, currencies.decimals_of(self.currency))}"
        )


def parse_amount(typed: str, currency: str | None = None) -> Decimal:
    """Return the amount, or raise a ValueError that says what to enter.

    It may have the currency's sign or code on either side. Without a currency, as in a filter over
    rows in several, it may have the most decimals that any has, and the organization's sign.
    """
    usual = currency or organization_in_scope().currency
    text = to_ascii(typed[: MAX_TYPED + 1])
    found = DIGITS.search(text)
    if found is None or len(typed) > MAX_TYPED:
        raise _not_an_amount(usual)
    before = text[: found.start()]
    after = text[found.end() :]
    sign = _currency_sign(before, after, usual)

    digits = found[0]
    amount = parse_number(digits, currencies.MOST_DECIMALS)
    if amount is None:
        raise _not_an_amount(usual)
    if _is_ambiguous(digits, usual, has_sign=bool(sign)):
        raise ValueError(
            _(
                "%(typed)s can be read in two ways. Write %(large)s, or %(small)s.",
                typed=digits,
                large=re.sub(r"\D", "", digits),
                small=ungrouped(digits.replace(",", ".").rstrip("0").rstrip(".")),
            )
        )
    if currency and decimals_of(amount) > currencies.decimals_of(currency):
        raise too_many_decimals(currency)
    check_amount(amount if currency else Decimal(int(amount)), usual)
    return -amount if "-" in before + after else amount


def _currency_sign(before: str, after: str, currency: str) -> str:
    """Return the currency's sign, if it stands beside the digits. Refuse anything else there."""
    if len(re.findall(r"[-+]", before + after)) > 1:
        raise _not_an_amount(currency)
    own_signs = [_plain(each) for each in currencies.signs_of(currency, current_language())]
    signs = [side.strip("-+ ") for side in (before, after)]
    for sign in signs:
        if not sign or _plain(sign) in own_signs:
            continue
        if not _names_a_currency(sign):
            raise _not_an_amount(currency)
        raise ValueError(
            _(
                "This amount is in %(currency)s, and %(sign)s stands for another currency.",
                currency=currency,
                sign=sign,
            )
        )
    return "".join(signs)


def _plain(sign: str) -> str:
    return unicodedata.normalize("NFKC", to_ascii(sign)).casefold()


def _names_a_currency(sign: str) -> bool:
    if any(character.isdigit() for character in sign):
        return False
    has_symbol = any(unicodedata.category(character) == "Sc" for character in sign)
    return has_symbol or is_currency(sign.upper())


def _is_ambiguous(digits: str, currency: str, has_sign: bool) -> bool:
    """Say whether a separator of thousands may have been meant to set off decimals, as in 1,250."""
    language = current_language()
    group_symbol = get_group_symbol(catalogues.locale(language))
    if not (ONE_GROUP.fullmatch(digits) and group_symbol in digits):
        return False
    decimals = currencies.decimals_of(currency)
    if decimals == currencies.USUAL_DECIMALS:  # people of every country read English pages
        return language == ENGLISH and not has_sign
    return decimals == currencies.MOST_DECIMALS


def _not_an_amount(currency: str) -> ValueError:
    decimals = currencies.decimals_of(currency)
    example = f"{1250.5 if decimals else 1250:.{decimals}f}"
    return ValueError(_("Enter an amount, as in %(example)s.", example=ungrouped(example)))
