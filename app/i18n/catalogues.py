"""Reads the .po files as they are, so nothing has to be compiled. English alone loads no Babel."""

import logging
import re
from codecs import BOM_UTF8
from functools import cache
from gettext import GNUTranslations, NullTranslations, c2py
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from babel import Locale
    from babel.messages import Catalog, Message

log = logging.getLogger(__name__)

ENGLISH, PSEUDO = "en", "pseudo"
FOLDER = Path(__file__).parent.parent / "translations"
OWN, KIT = "own.po", "kit.po"

TAG = re.compile(r"(<[^<>]*>)")
# %(name)s, and in a sentence of the audit log or the security history, {name} or {}.
PLACEHOLDER = re.compile(r"%\(\w+\)[sd]|\{\w*\}")
COUNTS = {"%(num)s", "%(num)d"}  # a plural form may spell its number out
# Empty, a comment, or quoted text with or without a keyword before it.
SOUND_LINE = re.compile(rb'(#.*|(msg\S+\s+)?".*")?')


class Unreadable(Exception):
    pass


def named(code: str) -> str | None:
    """The language that we have under this code, in any case and with - or _."""
    known = (ENGLISH, PSEUDO, *available())
    return next((each for each in known if each.lower() == code.lower().replace("-", "_")), None)


def available() -> list[str]:
    return sorted({path.parent.name for path in FOLDER.glob("*/*.po")})


@cache
def of(language: str) -> NullTranslations:
    """Your own catalogue, then the kit's, then English. A faulty translation is left out."""
    if language == PSEUDO:
        return _Pseudo()
    found = NullTranslations()
    if language == ENGLISH:
        return found
    for path in (FOLDER / language / OWN, FOLDER / language / KIT):
        try:
            if path.exists():
                found.add_fallback(_compiled(read(path)))
        except Unreadable as error:
            log.error("%s is left out: %s", path, error)
    return found


@cache
def locale(language: str) -> "Locale":
    from babel import Locale

    return Locale.parse("ar" if language == PSEUDO else language)


def read(path: Path) -> "Catalog":
    from babel.messages.pofile import PoFileError, read_po

    lines = path.read_bytes().removeprefix(BOM_UTF8).splitlines()
    try:
        catalog = read_po(BytesIO(b"\n".join(lines)), abort_invalid=True)
        form_for = c2py(catalog.plural_expr)  # Babel does not check it, and a page would fail
        list(map(form_for, range(1001)))
    except ZeroDivisionError:
        raise Unreadable("Its Plural-Forms rule divides by zero.") from None
    except UnicodeError:
        raise Unreadable("Save it as UTF-8.") from None
    except (PoFileError, ValueError, LookupError) as error:
        raise Unreadable(str(error)) from None
    # Babel cuts off a text's first and last character, whether or not they are quotes.
    for number, line in enumerate(lines, 1):
        if not SOUND_LINE.fullmatch(line.strip()):
            raise Unreadable(f'The text on line {number} has to begin and end with a plain ".')
    return catalog


def fault_of(message: "Message") -> str | None:
    """Why its translation cannot be used."""
    source = message.id if isinstance(message.id, str) else message.id[-1]
    forms = [message.string] if isinstance(message.string, str) else message.string or []
    needed = set(PLACEHOLDER.findall(source))
    optional = COUNTS & needed if message.pluralizable else set()
    for form in filter(None, forms):
        if not needed - optional <= set(PLACEHOLDER.findall(form)) <= needed:
            return f"Its placeholders have to be: {', '.join(sorted(needed)) or 'none'}."
        if form.count("{}") > source.count("{}"):  # each takes a value of its own
            return "It has {} more often than the English."
        if has_stray_sign(form) and not has_stray_sign(source):  # as a choice's "7%" may
            return "It has a stray %, { or }. A percent sign is written %%."
        if sorted(TAG.findall(form)) != sorted(TAG.findall(source)):
            return "It has to have the same tags as the English."
    return "It lacks one of its plural forms." if any(forms) and not all(forms) else None


def has_stray_sign(text: str, signs: str = "%{}") -> bool:
    return not set(signs).isdisjoint(PLACEHOLDER.sub("", text.replace("%%", "")))


def _compiled(catalog: "Catalog") -> GNUTranslations:
    from babel.messages.mofile import write_mo

    for message in [each for each in catalog if each.id]:
        if fault_of(message) or not any(message.string or ""):
            catalog.delete(message.id, message.context)
    write_mo(compiled := BytesIO(), catalog)
    return GNUTranslations(BytesIO(compiled.getvalue()))


class _Pseudo(NullTranslations):
    """Longer, and with no plain letter left, so that text which is not marked stands out."""

    KEPT = re.compile(f"({TAG.pattern[1:-1]}|{PLACEHOLDER.pattern}|%%)")
    LETTERS = str.maketrans(
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ",
        "áƀçðéƒĝĥíĵķļɱñóþǫŕšţúṽŵẋýžÁƁÇÐÉƑĜĤÍĴĶĻṀÑÓÞǪŔŠŢÚṼŴẊÝŽ",
    )

    def gettext(self, message: str) -> str:
        parts = self.KEPT.split(message)
        parts[::2] = [part.translate(self.LETTERS) for part in parts[::2]]
        return f"\u200f{''.join(parts)}{' אבג' * (1 + len(message) // 12)}"

    def ngettext(self, msgid1: str, msgid2: str, n: int) -> str:
        return self.gettext(msgid1 if n == 1 else msgid2)

    def pgettext(self, context: str, message: str) -> str:
        return self.gettext(message)
