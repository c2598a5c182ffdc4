"""Finds the character that separates the cells of a text.

`csv.Sniffer` needs rows of equal shape, and people's files have titles, short rows, and decimal
commas between semicolons.
"""

import re

SEPARATORS = "\t;,|"  # of two that fit equally well, the earlier is the less likely inside a cell
NO_SEPARATOR = "\0"  # for a single column, since no text holds it
MAX_LINES = 1000
MAX_LINES_ABOVE = 100

QUOTED_CELL = re.compile(r'(?:^|(?<=[\t;,|])) *+"(?:""|[^"])*+"', re.MULTILINE)
# These could as well be part of a cell, as in "Lee, Ann" and "1,50".
PUNCTUATION = re.compile(r"[,;|] |(?<=\d),(?=[\d-])")


def find_separator(sample: str) -> str:
    """Return the separator that splits the most rows of the table, or "" for a single column."""
    lines = QUOTED_CELL.sub('""', sample).strip("\n").split("\n")[:MAX_LINES]
    best = max(SEPARATORS, key=lambda separator: _rows_split(lines, separator))
    return best if _rows_split(lines, best) else ""


def _rows_split(lines: list[str], separator: str) -> int:
    """Count the rows that the separator splits, from the first that could be a table's headings."""
    for start, line in enumerate(lines[:MAX_LINES_ABOVE]):
        if separator not in line:
            continue
        counts = [row.count(separator) for row in lines[start:] if row.strip()]
        split = len(counts) - counts.count(0)
        is_at_top = start == 0 or not lines[start - 1].strip()
        if separator in PUNCTUATION.sub("", line):
            is_table = start == 0 or split > max(1, len(counts) / 2)
        else:  # It takes more to tell "Name, City" from a column of names such as "Lee, Ann".
            is_table = split == len(counts) and (is_at_top or min(counts) > 1)
        if is_table:
            return split
    return 0
