"""SAML, for an organization that has a database of its own."""

import pytest

pytest.importorskip("app.features.separate_databases.models")

from app.features.separate_databases.tests.support import HOST, THERE
from tests.support.cast import ACME
from tests.support.client import Client


def test_the_provider_keeps_the_addresses_that_it_has(app, idp, separate):
    separate()
    page = Client(app).get(f"{HOST}/auth/sso?next={ACME}/members", follow=False)
    answer = idp.answer(page)
    assert answer.url.startswith("http://localhost/auth/saml/")
    assert answer.deliver(page.client).url == f"{THERE}/members"
