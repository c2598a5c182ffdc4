"""SCIM, for an organization that has a database of its own."""

import pytest

pytest.importorskip("app.features.separate_databases.models")

from app.features.separate_databases.tests.support import THERE, sign_in


def test_the_provider_goes_on_at_the_main_host(app, directory, separate):
    user = directory.add("member@example.com")
    separate()
    browser = sign_in(app, "member").client
    assert directory.get(user).json["meta"]["location"].startswith("http://localhost/")
    assert directory.set_active(user, False).status in (200, 204)
    assert "admin@example.com" not in browser.get(f"{THERE}/members")
    directory.add("ann@example.com")
    assert "ann@example.com" in sign_in(app, "owner").client.get(f"{THERE}/members")
