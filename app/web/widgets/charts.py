"""Works out a chart, which has a bar for each week or month."""

from dataclasses import dataclass
from decimal import Decimal
from math import ceil, floor
from typing import NamedTuple

from sqlalchemy import case

from app.domain import totals
from app.i18n import dates, number
from app.models import fields
from app.models.fields import Figure
from app.web.lists import ranges
from app.web.widgets.periods import Per, Period, around_today
from app.web.widgets.selections import Selection

MAX_STEPS = 4  # of an axis, between its lowest and its highest value


class Point(NamedTuple):
    """The rows of one period."""

    period: Period
    url: str
    figures: list[Figure]  # their count, or their total in each currency


class Bar(NamedTuple):
    """Its top and its height are percentages of the plot's height."""

    point: Point
    text: str
    top: float
    height: float


class Plot(NamedTuple):
    """The bars of one currency. Amounts in different currencies share no axis."""

    currency: str | None
    ticks: list[str]  # from the top down
    bars: list[Bar]


@dataclass(frozen=True)
class Chart:
    label: str
    field: fields.Field
    per: Per
    total: fields.Field | None
    points: list[Point]  # none while its total waits to be added up

    @property
    def plots(self) -> list[Plot]:
        figures = [figure for point in self.points for figure in point.figures if figure.amount]
        currencies = sorted({figure.currency for figure in figures}, key=str)
        return [_plot(self.points, currency) for currency in currencies]

    @property
    def has_gaps(self) -> bool:
        """Whether a period has no bar because one of its rows mixes currencies."""
        return any(figure.missing_because for point in self.points for figure in point.figures)


def chart_of(
    rows: Selection,
    label: str,
    field: fields.Field,
    total: fields.Field | None,
    per: Per,
    count: int,
    ahead: int,
) -> Chart:
    periods = around_today(per, count, ahead)
    start, end = ranges.names_of_ends(field)
    rows = rows.where({start: periods[0].first_day, end: periods[-1].last_day})
    if rows.is_slow_to_add_up(total):
        return Chart(label, field, per, total, [])

    figures = _figures_by_period(rows, field, total, periods)
    points = []
    for period, its_figures in zip(periods, figures, strict=True):
        url = rows.where({start: period.first_day, end: period.last_day}).url
        points.append(Point(period, url, its_figures))
    return Chart(label, field, per, total, points)


def _figures_by_period(
    rows: Selection, field: fields.Field, total: fields.Field | None, periods: list[Period]
) -> list[list[Figure]]:
    """A row is in the first period that it does not come after, by the list's own condition."""
    whens = []
    for index, period in enumerate(periods):
        (is_not_later,) = ranges.conditions(field, None, period.last_day, dates.zone())
        whens.append((is_not_later, index))
    indexes = range(len(periods))
    if total is None:
        counts = rows.count_by(case(*whens))
        return [[Figure(Decimal(counts.get(index, 0)))] for index in indexes]
    sums = totals.by_group(rows.query(), total.name, case(*whens))
    nothing = totals.zero(field.model, total.name)
    return [sums.get(index, nothing) for index in indexes]


def _plot(points: list[Point], currency: str | None) -> Plot:
    figures = [_figure_in(point, currency) for point in points]
    amounts = [figure.amount or Decimal(0) for figure in figures]
    ticks = _ticks(min(*amounts, Decimal(0)), max(*amounts, Decimal(0)))
    span = ticks[0] - ticks[-1]
    bars = []
    for point, figure, amount in zip(points, figures, amounts, strict=True):
        top = (ticks[0] - max(amount, Decimal(0))) / span
        bars.append(Bar(point, figure.text, float(100 * top), float(100 * abs(amount) / span)))
    return Plot(currency, [number(tick, decimals=0) for tick in ticks], bars)


def _figure_in(point: Point, currency: str | None) -> Figure:
    for figure in point.figures:
        if figure.currency == currency or figure.missing_because:
            return figure
    return Figure.of(0, currency, None)


def _ticks(lowest: Decimal, highest: Decimal) -> list[Decimal]:
    """Return round, whole numbers that take in both values, from the top down."""
    least_step = max((highest - lowest) / MAX_STEPS, Decimal(1))
    power = Decimal(10) ** least_step.adjusted()
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least_step)
    return [step * each for each in range(ceil(highest / step), floor(lowest / step) - 1, -1)]
