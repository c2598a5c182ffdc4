"""A resource's figures, breakdowns and charts on the dashboard. docs/dashboard.md is the manual."""

from app.web.widgets.board import dashboard
from app.web.widgets.declaring import add_breakdown, add_chart, add_figure, me

__all__ = ["add_breakdown", "add_chart", "add_figure", "dashboard", "me"]
