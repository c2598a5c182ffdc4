# ruff: noqa: F811
from app.features.operators.tests.support import console_of, operator
from tests.support.cast import ACME
from tests.visibility.fixtures import (  # noqa: F401
    ann,
    deputy,
    firm,
    firm_permissions,
    firm_tables,
    initech,
    more_blueprints,
    ours,
    secret,
    shop_permissions,
)


def test_support_reads_what_a_viewer_does_and_no_private_row(firm, acme, secret):
    helper = operator(firm, "support")
    page = helper.get(f"{console_of(acme)}/support").submit("Start access", reason="Ticket 12")
    page.click("Open the workspace")
    assert "Initech" in helper.get(f"{ACME}/firm_clients").click("Initech")
    for path in ("firm_projects", "audit", "dashboard"):
        page = helper.get(f"{ACME}/{path}")
        assert page.status == 200
        assert "Skunkworks" not in page
