"""What the trial products of these tests share. Each has tables and pages of its own."""

from flask import render_template_string

from app.domain import audit

EDITED = audit.Action("trial.edited", "edited {target}", for_everyone=True)
DELETED = audit.Action("trial.deleted", "deleted {target}", for_everyone=True)

LAYOUT = """{% extends "layouts/workspace.html" %}{% set title = "Trial" %}
    {% from "components/deleting.html" import confirm_deletion %}
    {% from "components/forms.html" import all_fields, buttons, field, post_form %}
    {% from "components/lines.html" import lines_table %}
    {% from "components/rows.html" import facts, row_table, title_state %}
    {% from "components/states.html" import lock_notice, step_buttons %}"""
PLAIN_FORM = "{% call post_form(form) %}{{ all_fields(form) }}{{ buttons('Save') }}{% endcall %}"


def render_page(content, **values):
    """Draw a workspace page around this piece of a template, which can use the macros above."""
    block = "{% block content %}" + content + "{% endblock %}"
    return render_template_string(LAYOUT + block, **values)
