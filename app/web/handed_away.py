"""Sends someone to the list, if the row that they have just saved is now hidden from them.

A view redirects to the row's page, which would be a 404 after they have assigned it to another.
"""

from flask import Flask, Response, flash, url_for

from app.domain import resources
from app.i18n import _
from app.models.readers import current_reader
from app.tenancy import visibility
from app.web.resources import list_url, may_use


def init_app(app: Flask) -> None:
    app.after_request(_avoid_hidden_row)


def _avoid_hidden_row(response: Response) -> Response:
    reader = current_reader()
    if reader is None or reader.member_id is None or not response.location:
        return response
    written = dict(reader.in_hand)
    reader.in_hand.clear()
    for resource in resources.every():
        row_id = written.get(resource.model.__tablename__)
        is_its_page = row_id is not None and str(row_id) in response.location
        if row_id and is_its_page and visibility.is_hidden(resource.model, row_id):
            flash(_("It is not shared with you, so you no longer see it."), "info")
            has_list = may_use(resource) and not resource.parent
            response.location = list_url(resource) if has_list else url_for("dashboard.index")
    return response
