"""Writes a number the way the reader would type it."""

from babel.numbers import get_decimal_symbol

from app.i18n import Text, catalogues, localized


def ungrouped(english: str) -> Text:
    """Write a number as the reader would type it, such as 1250,50 in German for "1250.50"."""

    def render(language: str) -> str:
        return english.replace(".", get_decimal_symbol(catalogues.locale(language)))

    return localized(render)
