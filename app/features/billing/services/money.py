"""Converts between amounts as people read them and Stripe's units, such as cents."""

from decimal import Decimal

from app.i18n import money

# Stripe's amounts have two decimals, except in these currencies. Its lists are not quite ISO's.
WITH_NO_DECIMALS = {
    "BIF", "CLP", "DJF", "GNF", "JPY", "KMF", "KRW", "MGA", "PYG", "RWF", "VND", "VUV", "XAF",
    "XOF", "XPF",
}  # fmt: skip
WITH_THREE_DECIMALS = {"BHD", "JOD", "KWD", "OMR", "TND"}
# These are sent with two decimals, which have to be 00.
ONLY_WHOLE = {"ISK", "UGX"}


def to_units(amount: str, currency: str) -> int:
    """Return "9.90" as the 990 that Stripe is sent. Raise ValueError if it cannot be charged."""
    currency = currency.upper()
    exact = Decimal(amount)
    units = exact.scaleb(_decimals_of(currency))
    is_too_fine = units % 1 or (currency in ONLY_WHOLE and exact % 1)
    if exact <= 0 or is_too_fine:
        raise ValueError(f"{amount} cannot be charged in {currency}.")
    return int(units)


def to_text(units: int, currency: str) -> str:
    """Return 990 as "$9.90", in the reader's language. A whole amount has no decimals."""
    currency = currency.upper()
    amount = Decimal(units).scaleb(-_decimals_of(currency))
    decimals = _decimals_of(currency) if amount % 1 else 0
    return money(amount, currency, decimals)


def _decimals_of(currency: str) -> int:
    if currency in WITH_NO_DECIMALS:
        return 0
    return 3 if currency in WITH_THREE_DECIMALS else 2
