"""A regular expression for every spelling of a word, which Python and PostgreSQL read alike.

A search folds its few words in this way, and leaves the rows as they are. So there is no folded
copy that could go stale.
"""

import re
import unicodedata
from collections import defaultdict
from functools import cache, lru_cache

from app.models.folding import IGNORED, PAIRS, UNSPACED, fold

# Letters that are typed apart, and may be stored as one: "ss" as ß, or "fi" as a ligature.
PIECE = re.compile("|".join([*PAIRS.values(), "ff[il]?", "f[il]", "."]), re.DOTALL)
BETWEEN = f"[{IGNORED}]*"
BETWEEN_UNSPACED = rf"[ \u00a0\u3000{IGNORED}]*"
MAX_PIECE_LENGTH = 4  # one Arabic sign stands for 18 letters


@lru_cache(maxsize=256)
def pattern_for(word: str) -> str:
    """Return a pattern that matches the word whatever its case, accents and punctuation marks.

    The pattern is empty for a word that has nothing to look for, such as a lone accent.
    """
    # The second form joins half-width kana, and spells out signs such as ™.
    forms = dict.fromkeys(unicodedata.normalize(form, word) for form in ("NFC", "NFKC"))
    patterns = [_pattern_of_letters(form) for form in forms]
    return "|".join(pattern for pattern in patterns if pattern)


def _pattern_of_letters(word: str) -> str:
    pieces = PIECE.findall("".join(map(_simplified, word)))
    if not pieces:
        return ""
    pattern = ""
    for piece in pieces[:-1]:
        is_unspaced = re.match(f"[{UNSPACED}]", fold(piece))
        pattern += _spellings_of(piece) + (BETWEEN_UNSPACED if is_unspaced else BETWEEN)
    return pattern + _spellings_of(pieces[-1], may_go_on=True)


def _simplified(character: str) -> str:
    """Fold a character, unless it would become several, as a Korean syllable does."""
    folded = fold(character)
    return folded if len(folded) <= 1 else character


def _spellings_of(piece: str, *, may_go_on: bool = False) -> str:
    """Return a pattern for one letter, or for a few that may be stored as one character.

    With `may_go_on`, it also matches a character that only starts so: "stras" finds Straße.
    """
    folded = fold(piece)
    known = _characters_by_folding()
    characters = set(known.get(folded, ""))
    if len(piece) == 1:
        characters.add(piece)
        if folded == piece:
            characters.add(piece.upper()[0])
    if may_go_on:
        for pair in PAIRS.values():
            if pair.startswith(folded):
                characters.update(known[pair])
    choices = []
    if characters:
        choices.append("[" + "".join(map(_escaped, sorted(characters))) + "]")
    if 1 < len(folded) <= MAX_PIECE_LENGTH:  # the same letters, stored one by one
        choices.append(_spellings_of(folded[0]) + BETWEEN + _spellings_of(folded[1:]))
    return choices[0] if len(choices) == 1 else f"(?:{'|'.join(choices)})"


def _escaped(character: str) -> str:
    return f"\\{character}" if character in "\\[]^-&~|" else character


@cache
def _characters_by_folding() -> dict[str, str]:
    """Map each folded text to the characters that fold to it, as "e" to "EèéêëÈÉ…".

    Korean syllables are left out, since each has only itself.
    """
    found: dict[str, str] = defaultdict(str)
    for character in map(chr, [*range(0x20, 0xAC00), *range(0xF900, 0x10000)]):
        if (folded := fold(character)) != character:
            found[folded] += character
    return dict(found)
