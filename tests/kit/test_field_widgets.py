"""The widgets that the generator writes, and what `flask field` does to them."""

import pytest

from devtools.generate import layout
from devtools.generate.spec import TODAY, Field, Resource
from tests.kit.bills import FILES, MODELS, VIEWS, Project

WIDGETS = """
RESOURCE = add_resource(bp, Bill, services, BillForm, COLUMNS, FACTS)
add_figure(bp, RESOURCE, "due")
add_figure(bp, RESOURCE, _("Late"), where={"stage": ["due"], "due_to": fields.today})
add_breakdown(bp, RESOURCE, "stage", total="gross")
add_chart(bp, RESOURCE, "due", per="month")
"""


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path)
    project.write(VIEWS, FILES[VIEWS] + WIDGETS)
    return project


def test_a_rename_follows_a_field_into_the_widgets(project):
    project.rename("Bill", "due", "deadline")
    assert project.problems == ""
    renamed = WIDGETS.replace("due_to", "deadline_to").replace('"due", per', '"deadline", per')
    assert project[VIEWS].endswith(renamed)


def test_a_drop_takes_out_the_widgets_that_name_the_field(project):
    project.replace(MODELS, ', Index(None, "due", "rank")', ",")
    project.drop("Bill", "due")
    assert "views.py" not in project.problems
    kept = 'add_figure(bp, RESOURCE, "due")\nadd_breakdown(bp, RESOURCE, "stage", total="gross")\n'
    assert project[VIEWS].endswith(kept)


@pytest.mark.parametrize(
    ("declared", "expected"),
    [
        ([Field("name", "string"), Field("birthday", "date"), Field("credit", "money")], None),
        ([Field("number", "sequence"), Field("due", "date")], ("created_at", "")),
        ([Field("when", "date", default=TODAY), Field("hours", "decimal")], ("when", "hours")),
        ([Field("paid_on", "date"), Field("rate", "money")], ("paid_on", "")),
    ],
)
def test_the_generator_charts_rows_that_happen(declared, expected):
    assert layout.chart(Resource("Thing", "thing", "things", "a", declared)) == expected
