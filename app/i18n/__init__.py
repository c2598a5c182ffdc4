"""Marks text for translation. docs/translations.md says how.

Marked text is an English string that also knows its other languages. It turns into the reader's
only where a page or a mail shows it, so the API, the logs and the database get English by default.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal, localcontext
from typing import Self, TypeVar

from babel.numbers import format_decimal, get_decimal_symbol, get_group_symbol
from markupsafe import Markup, escape

from app.i18n import catalogues, currencies
from app.i18n.catalogues import ENGLISH as ENGLISH

T = TypeVar("T")

# This holds a function, so that a request need not load its user until there is text to show.
_choose_language: ContextVar[Callable[[], str] | None] = ContextVar("language", default=None)


class Text(str):
    """An English string that can be translated later, when the reader is known.

    Joining it to another string, or changing it in any way, leaves plain English.
    """

    render: Callable[[str], str]  # takes a language, and returns the text in that language

    def __html__(self) -> Markup:
        """Jinja calls this to show the text, so a template gets the reader's language."""
        return escape(translate(self))

    def __str__(self) -> Self:
        return self  # so that it survives `str(error)`

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A function cannot be pickled, so a pickle holds the plain English."""
        return str, (self.english,)

    @property
    def english(self) -> str:
        return self[:]  # a slice is a plain string


def _(message: str, /, **values: object) -> Text:
    """Mark a message, as in `_("Hello, %(name)s.", name=user.name)`. A percent sign is %%."""

    def render(language: str) -> str:
        translated = catalogues.of(language).gettext(message)
        return _fill(translated, values, language)

    return localized(render)


def ngettext(singular: str, plural: str, num: int, /, **values: object) -> Text:
    """Mark a message that depends on a count. Both forms can hold %(num)s."""

    def render(language: str) -> str:
        translated = catalogues.of(language).ngettext(singular, plural, num)
        return _fill(translated, {"num": number(num), **values}, language)

    return localized(render)


def pgettext(context: str, message: str, /, **values: object) -> Text:
    """Mark a word that means different things in different places. `context` tells them apart."""

    def render(language: str) -> str:
        translated = catalogues.of(language).pgettext(context, message)
        return _fill(translated, values, language)

    return localized(render)


def number(value: int | Decimal, decimals: int | None = None) -> Text:
    """Format a number with its thousands set apart. By default it keeps the decimals it has."""
    english = f"{value:,}" if decimals is None else f"{value:,.{decimals}f}"
    places = len(english.partition(".")[2])

    def render(language: str) -> str:
        return english if language == ENGLISH else _format_number(value, places, language)

    return localized(render)


def money(amount: int | Decimal, currency: str, decimals: int | None = None) -> Text:
    """Format an amount with its currency's sign, and by default with that currency's decimals."""
    if decimals is None:
        decimals = currencies.decimals_of(currency)
    digits = number(currencies.with_decimals(amount, decimals).copy_abs())

    def render(language: str) -> str:
        return currencies.with_sign(translate(digits, language), currency, language, amount < 0)

    return localized(render)


def joined(separator: str, parts: list[str]) -> Text:
    """Join texts and keep them translatable, which `str.join` would not."""
    return localized(lambda language: separator.join(translate(part, language) for part in parts))


def looked_up(english: str) -> str:
    """Mark text that is not spelt out in the source. It is translated if a catalogue has it."""
    if not english or isinstance(english, Text):
        return english
    return localized(lambda language: catalogues.of(language).gettext(english))


def english_or(english: str, otherwise: str) -> str:
    """Show a library's exact words to readers of English, and `otherwise` to everyone else."""

    def render(language: str) -> str:
        return english if language == ENGLISH else translate(otherwise, language)

    return localized(render)


def localized(render: Callable[[str], str]) -> Text:
    """Make marked text from a function that takes a language and returns the text in it."""
    text = Text(render(ENGLISH))
    text.render = render
    return text


def translate(value: T, to: str | None = None) -> T | str:
    """Turn marked text into a plain string, by default in the reader's language.

    Any other value is returned as it is.
    """
    if not isinstance(value, Text):
        return value
    language = to or current_language()
    return value.english if language == ENGLISH else value.render(language)


def current_language() -> str:
    """Return the reader's language, or English where there is no reader."""
    return known_language() or ENGLISH


def known_language() -> str | None:
    """Return the reader's language, or None where there is no reader, as in the API or a task."""
    choose = _choose_language.get()
    return choose() if choose else None


def set_language(choose: Callable[[], str] | None) -> None:
    """Set the function that gives the language for the rest of this request or task.

    Each request and task runs in a context of its own, so nothing has to be reset.
    """
    _choose_language.set(choose)


@contextmanager
def using_language(language: str) -> Iterator[None]:
    """Use this language inside the `with` block."""
    token = _choose_language.set(lambda: language)
    try:
        yield
    finally:
        _choose_language.reset(token)


def _fill(message: str, values: Mapping[str, object], language: str) -> str:
    """Put the values into the placeholders. A value that is marked text is translated too."""
    return message % {name: translate(value, language) for name, value in values.items()}


def _format_number(value: int | Decimal, places: int, language: str) -> str:
    locale = catalogues.locale(language)
    grouping = str(locale.decimal_formats[None].pattern).partition(".")[0]
    pattern = f"{grouping}.{'0' * places}" if places else grouping
    # Babel takes a pair of Swiss apostrophes for quotes and drops them. So the digits are grouped
    # with English signs, and the locale's own are put in afterwards.
    with localcontext(prec=200):  # a computed number may have more than the usual 28 digits
        grouped = format_decimal(value, pattern, ENGLISH)
    signs = {".": get_decimal_symbol(locale), ",": get_group_symbol(locale)}
    return grouped.translate(str.maketrans(signs))
