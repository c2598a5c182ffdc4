"""Reads the cells of a column of days or times. columns.py explains the methods."""

from datetime import UTC, date, datetime, time
from typing import Any

from app.adapters.sheets import Cell
from app.features.imports.reading import days
from app.features.imports.reading.columns import Column
from app.features.imports.reading.headings import zone_in
from app.features.imports.reading.plan import CENTURY, ORDER, Plan
from app.i18n import _, dates
from app.models import TenantModel, fields
from app.web.typed_values import within_years


class DayColumn(Column):
    def read(self, cell: Cell) -> date:
        return self._moment_in(cell)[0].date()

    def clean(self, value: date) -> date:
        return within_years(value)

    def show(self, value: Any) -> str:
        return dates.day(value)

    def _moment_in(self, cell: Cell) -> tuple[datetime, str]:
        """Return the day and the time on the clock, and the zone if the cell names one."""
        if isinstance(cell, datetime):
            return cell, ""
        if isinstance(cell, date):
            return datetime.combine(cell, time()), ""
        century = self.plan.format_of(self.index, CENTURY)
        written = days.parse(self.plan.text_of(cell), century)
        if not written.readings:
            raise self._not_a_day()
        if written.has_open_century and not century:
            raise ValueError(_("Write the year with four digits."))
        order = self.plan.format_of(self.index, ORDER)
        if order and not {order, days.CERTAIN} & set(written.readings):
            raise ValueError(
                _("The other dates in this column have another order of day and month.")
            )
        day = self._settled(written.readings, ORDER)
        return datetime.combine(day, written.clock), written.zone

    def _not_a_day(self) -> ValueError:
        return ValueError(_("Enter a date, as in 2030-01-31."))


class MomentColumn(DayColumn):
    """Reads a time in the zone that its cell or its heading names, or else in the reader's."""

    def __init__(self, plan: Plan, index: int, field: fields.Field) -> None:
        super().__init__(plan, index, field)
        self.zone = zone_in(plan.headings[index])

    def read(self, cell: Cell) -> datetime:
        on_the_clock, zone = self._moment_in(cell)
        within_years(on_the_clock)
        if zone in ("z", "utc", "gmt"):
            return on_the_clock.replace(tzinfo=UTC)
        if zone.startswith(("+", "-")):
            try:
                return datetime.fromisoformat(f"{on_the_clock.isoformat()}{zone}")
            except ValueError:
                raise self._not_a_day() from None
        for turn in (0, 1):  # when the clocks go back, an hour comes twice
            moment = on_the_clock.replace(tzinfo=self.zone, fold=turn)
            if zone in ("", str(moment.tzname()).lower()):
                return moment
        raise ValueError(_("Leave the zone out, or write it as in +01:00."))

    def clean(self, value: Any) -> datetime:
        moment: datetime = value.astimezone(UTC)
        if moment.astimezone(value.tzinfo).time() != value.time():
            raise ValueError(_("The clocks skip this time on that day. Enter another."))
        return moment

    def is_held_by(self, row: TenantModel, value: datetime) -> bool:
        """A spreadsheet drops the seconds when it saves a CSV again."""
        stored = getattr(row, self.field.attribute)
        if stored is None:
            return False
        shown = stored.astimezone(value.tzinfo).replace(microsecond=0)
        return value in (shown, shown.replace(second=0))

    def show(self, value: Any) -> str:
        return dates.moment(value)

    def _not_a_day(self) -> ValueError:
        return ValueError(_("Enter a date and time, as in 2030-01-31 09:30."))
