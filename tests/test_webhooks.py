"""The rest is in tests/webhooks/, whose app has them on."""

from tests.support.cast import ACME


def test_they_are_off_by_default(owner):
    assert owner.get(f"{ACME}/webhooks").status == 404
    for url in (f"{ACME}/roles", "/api/v1/"):
        assert "webhook" not in owner.get(url).text.lower()
