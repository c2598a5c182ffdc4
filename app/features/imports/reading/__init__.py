"""Turns a sheet's rows into values for a resource's services.

plan = propose(resource, rows, is_csv=True)  # which the person may change
questions = survey(resource, plan, rows)  # whose answers go into plan.formats
reader = Reader(resource, plan, actor)
for row in data_rows(resource, plan, rows):
    entry = reader.read(row)
    if not entry.errors:
        reader.save(entry)
"""

from app.features.imports.reading.entries import CellError, Entry
from app.features.imports.reading.headings import note_on, propose
from app.features.imports.reading.names import refers_to_a_long_list
from app.features.imports.reading.order import data_rows
from app.features.imports.reading.plan import BLANK, Plan, keys_of, problems_of, targets_of
from app.features.imports.reading.questions import Question, survey
from app.features.imports.reading.reader import Reader

__all__ = [
    "BLANK",
    "CellError",
    "Entry",
    "Plan",
    "Question",
    "Reader",
    "data_rows",
    "keys_of",
    "note_on",
    "problems_of",
    "propose",
    "refers_to_a_long_list",
    "survey",
    "targets_of",
]
