"""The progress bar moves, and gives way to the result."""

import pytest
from flask import render_template_string
from playwright.sync_api import expect

from app.tenancy import any_member, organization_blueprint
from tests.support.browser import arrive, audit
from tests.support.cast import ACME

PAGE = """{% extends "layouts/workspace.html" %}
    {% from "components/progress.html" import progress %}
    {% set title = "Work" %}
    {% block content %}
    {% if done < 2000 %}{{ progress(done, 2000, "Counting") }}{% else %}All counted.{% endif %}
    {% endblock %}"""

bp = organization_blueprint("counting", __name__)
work = {"done": 0}


@bp.get("/counting")
@any_member
def index():
    return render_template_string(PAGE, **work)


@pytest.fixture
def served_app(app_with):
    return app_with(bp)


@pytest.mark.only_on("sqlite")
def test_the_bar_moves_in_place_until_the_result_is_there(browser, acme):
    work["done"] = 0
    page = arrive(browser(), "member", f"{ACME}/counting")
    audit(page)
    page.evaluate("window.isSamePage = true")
    work["done"] = 1500
    expect(page.get_by_text("1,500 of 2,000")).to_be_visible(timeout=30_000)
    assert page.get_by_role("progressbar", name="Counting").get_attribute("value") == "1500"
    assert page.evaluate("window.isSamePage")

    work["done"] = 2000
    expect(page.get_by_text("All counted.")).to_be_visible(timeout=30_000)
