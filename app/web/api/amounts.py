"""Amounts of money in the API. Each is a string, since a float would not be exact."""

import re
from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, WithJsonSchema

from app.i18n import currencies
from app.models import fields

AMOUNT = r"[-+]?([0-9]{1,12}(\.[0-9]{0,3})?|\.[0-9]{1,3})"


def _read(value: object) -> Decimal:
    if not isinstance(value, str):
        raise ValueError('Send it as a string, such as "1250.50": a float would not be exact.')
    if not re.fullmatch(AMOUNT, value):
        raise ValueError(
            'Send up to 12 digits and the decimals that the currency has, as in "1250.50".'
        )
    return Decimal(value)


# Whether its decimals fit the row's currency is checked when the row is saved.
Money = Annotated[
    Decimal,
    BeforeValidator(_read),
    WithJsonSchema({"type": "string", "pattern": f"^{AMOUNT}$", "examples": ["1250"]}),
]


def define_output(field: fields.Field) -> dict[str, Any]:
    """Define an amount for an `Output`, after its currency, from which it takes its decimals."""
    currency_name = fields.currency_name(field)

    def with_its_decimals(amount: Decimal, others: ValidationInfo) -> Decimal:
        currency = others.data.get(currency_name, "")
        return currencies.with_decimals(amount, currencies.decimals_of(currency))

    amount: Any = Annotated[Decimal, AfterValidator(with_its_decimals)]
    currency: Any = str
    about_currency = "An ISO 4217 code."
    if currency_name != "currency":
        currency = str | None
        about_currency += f" It is null, as {field.name} is, if the amounts have several."
    return {
        currency_name: (currency, Field(description=about_currency)),
        field.attribute: (
            amount if field.required else amount | None,
            Field(description=field.help or None),
        ),
    }
