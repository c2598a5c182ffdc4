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
from app.models.spellings import halves_of, pattern_for

# A text with as many bytes as characters is in ASCII, where a word has only one spelling. A text
# with one byte more has one other character, which leaves one half of the word as it is in ASCII.
CONTAINS = """CASE coalesce({bytes} - length({text}), -1)
WHEN -1 THEN false
WHEN 0 THEN {lowered} LIKE {whole} ESCAPE '!'
WHEN 1 THEN CASE
  WHEN {lowered} LIKE {first_half} ESCAPE '!' OR {lowered} LIKE {second_half} ESCAPE '!'
  THEN {in_any_spelling} ELSE false END
ELSE {in_any_spelling} END"""


def contains(column: SQLColumnExpression[Any], word: str) -> ColumnElement[bool]:
    """Return the condition that the column has the word in it. It is false for NULL."""
    is_text = isinstance(getattr(column, "type", None), String)
    text = column if is_text else cast(column, Text)
    like_patterns = [_anywhere(part) for part in (fold(word), *halves_of(word))]
    return _Contains(text, *map(literal, (word, pattern_for(word), *like_patterns)))


def has_word(text: str, word: str) -> bool:
    """Do for SQLite what `~` does in PostgreSQL. It takes the word, since a pattern is long."""
    return _search_for(word)(text) is not None


class _Contains(FunctionElement[bool]):
    type = Boolean()
    inherit_cache = True


@compiles(_Contains)
def _for_sqlite(element: _Contains, compiler: SQLCompiler, **options: Any) -> str:
    text, word, _pattern, whole, first_half, second_half = element.clauses
    text_sql = compiler.process(text, **options)
    return CONTAINS.format(
        text=text_sql,
        bytes=f"length(CAST({text_sql} AS BLOB))",
        lowered=text_sql,  # its LIKE ignores the case of ASCII letters
        whole=compiler.process(whole, **options),
        first_half=compiler.process(first_half, **options),
        second_half=compiler.process(second_half, **options),
        in_any_spelling=f"has_word({text_sql}, {compiler.process(word, **options)})",
    )


@compiles(_Contains, "postgresql")
def _for_postgresql(element: _Contains, compiler: SQLCompiler, **options: Any) -> str:
    text, _word, pattern, whole, first_half, second_half = element.clauses
    text_sql = compiler.process(text, **options)
    return CONTAINS.format(
        text=text_sql,
        bytes=f"octet_length({text_sql})",
        lowered=f'lower({text_sql} COLLATE "C")',
        whole=compiler.process(whole, **options),
        first_half=compiler.process(first_half, **options),
        second_half=compiler.process(second_half, **options),
        in_any_spelling=f"{text_sql} ~ {compiler.process(pattern, **options)}",
    )


def _anywhere(part: str) -> str:
    """Return a pattern for LIKE in which % and _ are ordinary characters."""
    return "%" + re.sub("[%_!]", r"!\g<0>", part) + "%"


@lru_cache(maxsize=256)
def _search_for(word: str) -> Callable[[str], re.Match[str] | None]:
    return re.compile(pattern_for(word)).search
