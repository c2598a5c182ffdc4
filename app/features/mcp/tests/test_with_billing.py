"""What a plan means for tools."""

from dataclasses import replace

import pytest

pytest.importorskip("app.features.billing.models")

from app.features.billing import plans
from app.features.billing.models import AllowanceCount
from app.features.mcp.tests.apps import API_URL, OutsideApp, assistant_of
from tests.support.api import ACME_API, Program
from tests.support.apps import with_settings
from tests.support.cast import ACME
from tests.support.databases import count


@pytest.fixture(scope="module")
def shared_app(shared_app, tmp_path_factory):
    return with_settings(shared_app, tmp_path_factory, ALLOW_MCP="true", BILLING="demo")


@pytest.fixture
def free_plan(monkeypatch):
    def edit(**terms):
        monkeypatch.setattr(plans, "PLANS", [replace(plans.PLANS[0], **{"limits": {}} | terms)])

    return edit


def test_each_call_spends_an_assistant_call_and_nothing_else_does(app, owner, viewer, free_plan):
    free_plan(allowances={"assistant_calls": 2})
    helper = assistant_of(viewer)
    program = Program(app, OutsideApp(app).tokens_from(viewer, resource=API_URL)["access_token"])
    helper.tools()
    helper.refusal("organizations_update", name="Mine")
    assert program.get(ACME_API).status == 200
    assert count(AllowanceCount) == 0

    helper.call("members_index")
    helper.call("members_index")
    refusal = helper.refusal("members_index")
    assert "allows 2 assistant calls a month" in refusal
    assert "Ask an owner of the organization to upgrade." in refusal
    assert owner.get(f"{ACME}/billing").fact("Assistant calls").startswith("2 of 2 Used up")


def test_a_plans_limit_holds_for_a_tool(owner, free_plan):
    free_plan(limits={"members": 4})
    refusal = assistant_of(owner).refusal("invitations_send", email="a@example.com", role="viewer")
    assert "has a limit of 4 members" in refusal
