"""Compares what people write with the app's own words, in every language that it has."""

import re
import unicodedata
from functools import cache

from app.adapters.sheets import Cell, text_of
from app.i18n import ENGLISH, Text, _, catalogues, current_language, translate
from app.models.folding import fold

# Besides the app's own Yes and No, these are what people tick with and what spreadsheets save.
ALSO_YES = ["1", "x", "on", "✓", "✔", "☑", "true", "wahr", "vrai", "verdadero", "vero", "waar"]
ALSO_NO = ["0", "-", "off", "☐", "false", "falsch", "faux", "falso", "onwaar"]
# A letter with its accents, or a Korean syllable in its parts.
DECOMPOSED = re.compile(r".[\u0300-\u036f\u1160-\u11ff\u3099\u309a]{1,4}")


def languages() -> tuple[str, ...]:
    """Return the app's languages, with the reader's first."""
    return _languages_from(current_language())


def translations_of(text: str) -> list[str]:
    """Return marked text in each language, with the reader's first. Other text has one form."""
    if not isinstance(text, Text):
        return [text]
    return list(dict.fromkeys(translate(text, language) for language in languages()))


def tidy(text: str) -> str:
    """Return the text on one line, with single spaces."""
    return composed(" ".join(text.split()))


def composed(text: str) -> str:
    """Join each letter and its accents, which a Mac may save apart, into what people type."""
    if text.isascii():
        return text
    return DECOMPOSED.sub(lambda letter: unicodedata.normalize("NFC", letter[0]), text)


def loosely(text: str) -> str:
    """Return what is left of a label without case, accents, spaces and punctuation."""
    folded = fold(text)
    return re.sub(r"[\W_]+", "", folded) or folded.strip()


def yes_or_no(cell: Cell) -> bool | None:
    """Return None if the cell says neither."""
    return _answers(languages()).get(fold(tidy(text_of(cell))))


@cache
def _languages_from(first: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys([first, ENGLISH, *catalogues.available()]))


@cache
def _answers(in_languages: tuple[str, ...]) -> dict[str, bool]:
    answers = dict.fromkeys(ALSO_YES, True) | dict.fromkeys(ALSO_NO, False)
    for language in reversed(in_languages):  # so that the reader's has the last word
        yes = fold(translate(_("Yes"), language))
        no = fold(translate(_("No"), language))
        answers |= {yes: True, no: False}
        if yes[0] != no[0]:
            answers |= {yes[0]: True, no[0]: False}
    return answers
