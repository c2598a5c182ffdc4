"""Gives the plural, the singular or the article of a name, which may be in snake_case."""

import json
import subprocess
import sys
from functools import cache

# Importing inflect takes seconds, in which typeguard rewrites its methods to check their types.
# typeguard's manual has one switch for that, which is Python's -O. So it gets a process of its own.
ASK_INFLECT = """
import json, sys, inflect
engine = inflect.engine()
word = sys.argv[1]
print(json.dumps({
    "plural": engine.plural_noun(word),
    "singular": engine.singular_noun(word) or word,
    "article": engine.a(word).split()[0],
}))
"""


def plural_of(name: str) -> str:
    start, underscore, last_word = name.rpartition("_")
    return start + underscore + _forms_of(last_word)["plural"]


def singular_of(name: str) -> str:
    """Return the singular, or the name as it is if that is no plural."""
    start, underscore, last_word = name.rpartition("_")
    return start + underscore + _forms_of(last_word)["singular"]


def article_for(word: str) -> str:
    """Return "a" or "an"."""
    return _forms_of(word)["article"]


@cache
def _forms_of(word: str) -> dict[str, str]:
    output = subprocess.check_output([sys.executable, "-O", "-c", ASK_INFLECT, word])
    forms: dict[str, str] = json.loads(output)
    return forms
