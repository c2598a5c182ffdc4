"""Which answers sign someone in."""

from datetime import timedelta

import pytest
from onelogin.saml2.constants import OneLogin_Saml2_Constants as Constants

from app.features.saml import certificates
from app.features.saml.tests.conftest import SSO, to_provider
from app.features.saml.tests.stand_in import AUDIENCE, key, moment, request_in
from app.models import User, now
from tests.support.cast import ACME, GLOBEX, account, join
from tests.support.client import Client
from tests.support.databases import count, rows

ENTRA = "http://schemas.microsoft.com/identity/claims"
CLAIMS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims"


def is_in(client):
    return client.get(f"{ACME}/members").path == f"{ACME}/members"


def test_a_sign_in_opens_the_one_organization(idp, visitor, acme, globex):
    join(globex, account("ann"), "admin")
    page = idp.approve(to_provider(visitor), "Ann@Example.com")
    assert "(you)ann@example.com" in page
    assert visitor.get(f"{GLOBEX}/members").path == "/auth/signin"
    assert visitor.get("/account").path == "/auth/signin"


def test_it_is_under_the_rules_of_single_sign_on(idp, owner, member, visitor):
    assert "not in a domain" in idp.approve(to_provider(visitor), "ann@example.org")
    owner.get(SSO).click("Require").submit("Require it")
    assert member.get(f"{ACME}/members").status == 403
    assert "(you)member@example.com" in idp.approve(to_provider(member), "member@example.com")
    assert "Come in as an owner" in owner.get(SSO)


def test_entra_knows_a_renamed_person_by_their_object_id(app, idp):
    for address in ("ann@example.com", "ann.new@example.com"):
        attributes = {f"{ENTRA}/objectidentifier": "42", f"{CLAIMS}/emailaddress": address}
        attributes |= {f"{CLAIMS}/givenname": "Änn", f"{CLAIMS}/surname": "&lt;Lee&gt;"}
        page = idp.approve(to_provider(Client(app)), "upn@tenant.test", attributes=attributes)
        assert "(you)ann@example.com" in page
    assert rows(User, email="ann@example.com")[0].name == "Änn <Lee>"


def test_a_user_name_that_is_given_out_again_does_not_open_the_first_account(app, idp):
    for name_id, address in [("js", "john@"), ("js", "jane@"), ("", "jane@")]:
        attributes = {"Mail": f"{address}example.com", "urn:custom:email": "owner@example.com"}
        sent = {"format": Constants.NAMEID_UNSPECIFIED, "attributes": attributes}
        assert f"{address}example.com (you)" in idp.approve(
            to_provider(Client(app)), name_id, **sent
        )


def test_a_bad_answer_is_refused_with_its_cause(idp, visitor):
    cases = [
        ({"is_signed": False}, "not signed with a certificate that we know"),
        ({"algorithm": Constants.RSA_SHA1}, "SHA-1"),
        ({"issuer": "https://other.test"}, "from another provider"),
        ({"audience": AUDIENCE.format("https://other.test")}, "for another app"),
        ({"audience": ""}, "for another app"),
        ({"reply_url": "https://other.test"}, "not for this sign-in"),
        ({"signed_request": ""}, "not for this sign-in"),
        ({"until": moment(hours=-1)}, "has expired"),
        ({"status": "RequestDenied"}, "(RequestDenied)"),
        ({"attributes": {f"{ENTRA}/objectidentifier": "x" * 256}}, "id for you is too long"),
        ({"attributes": {"mail": "nobody"}}, "no usable email address"),
        ({"attributes": {"groups": "x" * 150_000}}, "too long"),
        ({"asked_at": "2020-01-01T00:00:00+01:00"}, "not valid SAML"),
    ]
    for changes, cause in cases:
        assert cause in idp.approve(to_provider(visitor), **changes), cause
    idp.key = key("unknown")
    assert "not signed with a certificate that we know" in idp.approve(to_provider(visitor))
    assert count(User, email="ann@example.com") == 0


def test_an_edited_answer_is_refused(idp, visitor):
    edits = [
        ("ann@", "owner@", "not signed"),
        ("<p:Response", "<!DOCTYPE a [<!ENTITY b 'c'>]><p:Response", "not valid SAML"),
        ("</p:Response>", "", "not valid SAML"),
        ("<p:Status>", f'<EncryptedAssertion xmlns="{Constants.NS_SAML}"/><p:Status>', "encrypted"),
        # No signature covers this place, so the library would let it pass.
        ("</ds:Signature>", "<ds:Object/></ds:Signature>", "not signed"),
    ]
    for old, new, cause in edits:
        assert cause in idp.answer(to_provider(visitor)).edited(old, new).deliver(visitor), new
    assert not is_in(visitor)


def test_a_comment_does_not_cut_an_address_short(idp, visitor):
    answer = idp.answer(to_provider(visitor), "owner@example.com.example.org")
    page = answer.edited(".example.org", "<!---->.example.org").deliver(visitor)
    assert "owner@example.com.example.org is not in a domain" in page


def test_an_answer_counts_once_even_with_a_copy_of_the_cookie(app, idp, visitor):
    answer = idp.answer(to_provider(visitor))
    thief = Client(app)
    for name, value in visitor.cookies_for().items():
        thief.http.set_cookie(name, value)
    answer.deliver(visitor)
    assert "has been used" in answer.deliver(thief)
    assert (is_in(visitor), is_in(thief)) == (True, False)


def test_an_answer_counts_only_in_the_browser_that_asked_for_it(app, idp, visitor):
    answer = idp.answer(to_provider(visitor))
    other = Client(app)
    assert "begun in another browser" in answer.deliver(other)
    _request, their_state = request_in(to_provider(other))
    assert "begun in another browser" in answer._replace(relay_state=their_state).deliver(other)
    # Nor can the one who began it collect what somebody else's browser has posted.
    visitor.get(answer.post(app).partition("&code=")[0])
    assert not is_in(other)
    assert not is_in(visitor)


def test_a_start_from_the_providers_tile_begins_a_sign_in(app, idp, visitor):
    unasked = idp.answer(to_provider(Client(app)), signed_request="", outer_request="")
    start = unasked._replace(relay_state="").post(app)
    assert visitor.get(unasked.url, follow=False).leads_to == start
    leaving = visitor.get(start, follow=False)
    assert not is_in(visitor)
    assert idp.approve(leaving).path == f"{ACME}/dashboard"


def test_a_lost_relay_state_or_an_unasked_failure_does_not_go_round_in_a_circle(idp, visitor):
    page = idp.answer(to_provider(visitor))._replace(relay_state="").deliver(visitor)
    assert "send the RelayState back" in page
    failure = idp.answer(to_provider(visitor), signed_request="", outer_request="", status="Odd")
    assert "(Odd)" in failure._replace(relay_state="").deliver(visitor)


def test_a_sensitive_change_has_the_provider_ask_again(idp, visitor):
    assert request_in(to_provider(visitor))[0].get("ForceAuthn") is None
    leaving = to_provider(visitor, again=1)
    assert request_in(leaving)[0].get("ForceAuthn") == "true"
    assert idp.approve(leaving, asked_at=moment(hours=-2)).path == f"{ACME}/confirm-identity"
    assert idp.approve(to_provider(visitor, again=1)).path == f"{ACME}/members"


def test_an_expired_certificate_signs_nobody_in(idp, owner, visitor, monkeypatch):
    monkeypatch.setattr(certificates, "now", lambda: now() + timedelta(days=366))
    assert "certificate has expired" in idp.approve(to_provider(visitor))
    assert "Expired" in owner.get(SSO).fact("Certificate")


@pytest.mark.only_on("sqlite")
def test_without_the_feature_its_providers_are_refused(app, idp, owner, visitor, monkeypatch):
    monkeypatch.setitem(app.extensions, "sso_protocols", {})
    assert "no longer offered" in to_provider(visitor)
    assert owner.get(SSO).click("Change").value("issuer") == ""
