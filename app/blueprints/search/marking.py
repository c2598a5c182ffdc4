"""Shows where the words of a search are in a text."""

import re

from markupsafe import Markup, escape

from app.models.spellings import BETWEEN, pattern_for

EXCERPT_LENGTH = 140
BEFORE_THE_WORD = 40


def marked(text: str, words: list[str]) -> Markup:
    """Escape the text, and put each of the words in a <mark>."""
    shown = Markup()
    position = 0
    for found in _any_of(words).finditer(text):
        shown += Markup("{}<mark>{}</mark>").format(text[position : found.start()], found[0])
        position = found.end()
    return shown + escape(text[position:])


def excerpt(text: str, words: list[str]) -> str:
    """Shorten a long text to one line, around the first of the words in it."""
    text = " ".join(text.split())
    if len(text) <= EXCERPT_LENGTH:
        return text
    found = _any_of(words).search(text)
    start = max(found.start() - BEFORE_THE_WORD, 0) if found else 0
    end = start + EXCERPT_LENGTH
    return ("…" if start else "") + text[start:end] + ("…" if end < len(text) else "")


def _any_of(words: list[str]) -> re.Pattern[str]:
    """The longest word is tried first, and an accent stays with its letter."""
    patterns = map(pattern_for, sorted(words, key=len, reverse=True))
    return re.compile(f"(?:{'|'.join(patterns)}){BETWEEN}")
