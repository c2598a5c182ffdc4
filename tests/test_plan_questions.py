"""`app.domain.billing` allows everything while no feature answers its questions."""

import pytest
from flask import render_template_string

from app.domain import billing
from app.models import CustomRole


@pytest.fixture(autouse=True)
def _nothing_answers(monkeypatch):
    monkeypatch.setattr(billing, "_answers", None)


@pytest.mark.only_on("sqlite")
def test_with_no_feature_to_answer_everything_is_allowed(app):
    @billing.requires("anything")
    def view():
        billing.hold_limit(CustomRole, adding=1000)
        return render_template_string("{{ has_feature('anything') }}")

    with app.test_request_context():
        assert view() == "True"


def test_only_one_feature_can_answer():
    answers = billing.Answers(
        has=lambda feature: False, require=print, hold_limit=print, spend=print
    )
    billing.register_answers(answers)
    assert not billing.has("anything")
    with pytest.raises(RuntimeError, match="already"):
        billing.register_answers(answers)
