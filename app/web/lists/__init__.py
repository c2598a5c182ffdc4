"""Lists of rows, drawn from the declarations of their fields. docs/lists.md is the manual."""

from app.web.lists.filters import filter_name
from app.web.lists.latest import Latest
from app.web.lists.row_list import RowList

__all__ = ["Latest", "RowList", "filter_name"]
