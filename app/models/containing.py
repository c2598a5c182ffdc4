"""The SQL condition that a text contains a word, in any of its spellings.

The word's regular expression decides that, but it is several times slower than LIKE. So it is run
only on a text whose accents could make a difference.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from sqlalchemy import Boolean, ColumnElement, SQLColumnExpression, String, Text, cast, literal
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from app.models.folding import fold
from app.models.spellings import pattern_for

# A text with as many bytes as characters is in ASCII, where a word has only one spelling.
POSTGRESQL = """CASE coalesce(octet_length({text}) - length({text}), -1)
WHEN -1 THEN false
WHEN 0 THEN lower({text} COLLATE "C") LIKE {plain} ESCAPE '!'
ELSE {text} ~ {pattern} END"""

# SQLite has to call Python for a regular expression, so it takes one more step to avoid that.
# The letters from À to ÿ are those whose two bytes start with C3. A text with no others besides
# ASCII can hold the word only if it holds the word's outline.
SQLITE = """CASE coalesce(length(CAST({text} AS BLOB)) - length({text}), -1)
WHEN -1 THEN false
WHEN 0 THEN {text} LIKE {plain} ESCAPE '!'
ELSE CASE
  WHEN {text} LIKE {outline} ESCAPE '!'
    OR length(CAST(replace({text}, x'C3', '') AS BLOB)) > length({text})
  THEN has_word({text}, {word})
  ELSE false END
END"""
# What the letters from À to ÿ stand for: the vowels, and a few others such as c and n.
ACCENTED_IN_THE_WEST = fold("".join(map(chr, range(0xC0, 0x100))))


def contains(column: SQLColumnExpression[Any], word: str) -> ColumnElement[bool]:
    """Return the condition that the column has the word in it. It is false for NULL."""
    is_text = isinstance(getattr(column, "type", None), String)
    text = column if is_text else cast(column, Text)
    plain = "%" + re.sub("[%_!]", r"!\g<0>", fold(word)) + "%"
    return _Contains(text, *map(literal, (word, pattern_for(word), plain, _outline_of(plain))))


def has_word(text: str, word: str) -> bool:
    """Do for SQLite what `~` does in PostgreSQL. It takes the word, since a pattern is long."""
    return _search_for(word)(text) is not None


class _Contains(FunctionElement[bool]):
    type = Boolean()
    inherit_cache = True


@compiles(_Contains)
def _for_sqlite(element: _Contains, compiler: SQLCompiler, **options: Any) -> str:
    text, word, _pattern, plain, outline = element.clauses
    parts = {"text": text, "word": word, "plain": plain, "outline": outline}
    return SQLITE.format_map(_in_sql(parts, compiler, options))


@compiles(_Contains, "postgresql")
def _for_postgresql(element: _Contains, compiler: SQLCompiler, **options: Any) -> str:
    text, _word, pattern, plain, _outline = element.clauses
    parts = {"text": text, "pattern": pattern, "plain": plain}
    return POSTGRESQL.format_map(_in_sql(parts, compiler, options))


def _in_sql(parts: dict[str, Any], compiler: SQLCompiler, options: Any) -> dict[str, str]:
    return {name: f"({compiler.process(part, **options)})" for name, part in parts.items()}


def _outline_of(plain: str) -> str:
    """Put wildcards for the letters that may have an accent: %muller% becomes %m_ll_r%."""
    outline = re.sub("ss+|ae", "%", plain)  # which may be stored as ß and æ
    return re.sub(f"[{ACCENTED_IN_THE_WEST}]", "_", outline)


@lru_cache(maxsize=256)
def _search_for(word: str) -> Callable[[str], re.Match[str] | None]:
    return re.compile(pattern_for(word)).search
