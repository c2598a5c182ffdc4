"""Finds each place in the product that means one field of one model.

files.py says which files are the product's. meanings.py and inference.py work out what an
expression stands for, and python.py and templates.py use that to tell whose field a name is.
"""

from devtools.field.reading import python, templates
from devtools.field.reading.inference import Readers
from devtools.field.reading.subject import Subject, Use


def uses_of(subject: Subject, readers: Readers) -> list[Use]:
    """Return each place that means the field, or that may."""
    product = readers.product
    found = []
    for path in product.python_files:
        if subject.is_in(product.draft.read(path)):
            found += python.uses(readers.of(path), subject)
    for path in product.templates:
        if subject.is_in(product.draft.read(path)):
            found += templates.uses(readers, path, subject)
    return found
