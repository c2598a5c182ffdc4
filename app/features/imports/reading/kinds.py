"""Says which class reads each kind of field. References are in references.py."""

from app.features.imports.reading.columns import (
    ChoiceColumn,
    Column,
    EmailColumn,
    ParagraphsColumn,
    UrlColumn,
    YesNoColumn,
)
from app.features.imports.reading.day_columns import DayColumn, MomentColumn
from app.features.imports.reading.number_columns import (
    DecimalColumn,
    MoneyColumn,
    SequenceColumn,
    WholeNumberColumn,
)

COLUMNS_BY_KIND: dict[str, type[Column]] = {
    "string": Column,
    "text": ParagraphsColumn,
    "email": EmailColumn,
    "url": UrlColumn,
    "bool": YesNoColumn,
    "choice": ChoiceColumn,
    "state": ChoiceColumn,
    "int": WholeNumberColumn,
    "sequence": SequenceColumn,
    "decimal": DecimalColumn,
    "money": MoneyColumn,
    "date": DayColumn,
    "datetime": MomentColumn,
}
