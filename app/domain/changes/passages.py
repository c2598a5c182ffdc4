"""Finds the passages in which two long texts differ, in bounded time and space."""

import re
from difflib import SequenceMatcher

from app.domain.changes.shapes import Passage

MAX_PASSAGES = 5
MAX_PASSAGE_LENGTH = 600  # characters, of the old wording and of the new
CONTEXT_LENGTH = 40
MAX_SENTENCES = 500  # comparing more could take seconds, while the row is locked

SENTENCE_END = re.compile(r"(?<=\n)|(?<=[.!?] )|(?<=\u3002)")
# A word, or any other single character. Some scripts have no spaces, hence the word's limit.
WORD = re.compile(r"\w{1,20}|\W")


def between(old: str, new: str) -> tuple[list[Passage], int]:
    """Return the first passages that differ, and how many more there are."""
    old_sentences = SENTENCE_END.split(old)
    new_sentences = SENTENCE_END.split(new)
    if max(len(old_sentences), len(new_sentences)) > MAX_SENTENCES:
        return [_passage(Passage(old=old, new=new))], 0

    differing = []
    matcher = SequenceMatcher(None, old_sentences, new_sentences)
    for verdict, old_start, old_end, new_start, new_end in matcher.get_opcodes():
        if verdict != "equal":
            whole_sentences = Passage(
                before="".join(new_sentences[:new_start]),
                old="".join(old_sentences[old_start:old_end]),
                new="".join(new_sentences[new_start:new_end]),
                after="".join(new_sentences[new_end:]),
            )
            differing.append(whole_sentences)
    shown = [_passage(each) for each in differing[:MAX_PASSAGES]]
    return shown, len(differing) - len(shown)


def _passage(wide: Passage) -> Passage:
    """Narrow a passage down to the words that differ, and cut each of its parts to size."""
    start = _shared_start(WORD.findall(wide.old), WORD.findall(wide.new))
    old = wide.old[start:]
    new = wide.new[start:]
    end = _shared_start(WORD.findall(old[::-1]), WORD.findall(new[::-1]))
    before = wide.before + wide.new[:start]
    after = new[len(new) - end :] + wide.after
    if len(before) > CONTEXT_LENGTH:
        before = "…" + before[-CONTEXT_LENGTH:]
    if len(after) > CONTEXT_LENGTH:
        after = after[:CONTEXT_LENGTH] + "…"
    return Passage(
        before=before,
        old=_without_middle(old[: len(old) - end]),
        new=_without_middle(new[: len(new) - end]),
        after=after,
    )


def _shared_start(old_words: list[str], new_words: list[str]) -> int:
    """Count the characters of the words that both lists begin with."""
    length = 0
    for old_word, new_word in zip(old_words, new_words, strict=False):
        if old_word != new_word:
            break
        length += len(old_word)
    return length


def _without_middle(text: str) -> str:
    """Keep both ends of a long wording, since each of them is known to have changed."""
    if len(text) <= MAX_PASSAGE_LENGTH:
        return text
    half = MAX_PASSAGE_LENGTH // 2
    return f"{text[:half]} … {text[-half:]}"
