"""Saving a provider's metadata, and changing its certificates."""

from datetime import timedelta

from onelogin.saml2.xml_utils import OneLogin_Saml2_XML as Xml

from app.domain import billing
from app.domain.errors import Refusal
from app.features.saml.tests.conftest import SSO, put_to_use, run_test, to_provider, upload
from app.features.saml.tests.stand_in import StandIn, key
from app.models import now
from app.tenancy import organization_scope
from tests.support.cast import ACME
from tests.support.client import Client


def signs_in(app, idp):
    return idp.approve(to_provider(Client(app))).path == f"{ACME}/members"


def test_only_an_owner_sets_it_up_and_nobody_uses_it_before_a_test(owner, admin, visitor):
    assert owner.get(SSO).click("Use SAML").status == 200
    assert admin.get(f"{SSO}/saml").status == 403
    page = upload(owner, StandIn().metadata())
    assert page.fact("Issuer") == "https://idp.example.test/saml"
    assert not to_provider(visitor).leads_to


def test_our_metadata_is_public_and_does_not_expire(owner, visitor):
    page = owner.get(f"{SSO}/saml")
    (entity_id,) = page.texts("#entity-id")
    ours = Xml.to_etree(visitor.get(entity_id).data)
    assert (ours.get("entityID"), ours.get("validUntil")) == (entity_id, None)
    assert Xml.query(ours, "//md:AssertionConsumerService/@Location") == page.texts("#reply-url")


def test_a_file_is_read_as_providers_and_editors_save_it(owner):
    text = StandIn().metadata()
    for file in ("\ufeff" + text, "\r\n" + text.replace("\n", "\r\n"), text.encode("utf-16")):
        assert "has been saved" in upload(owner, file)


def test_a_file_that_cannot_work_is_refused_with_its_cause(owner):
    idp = StandIn()
    good = idp.metadata()
    body = good.partition("?>")[2]
    cases = [
        ("", "not XML"),
        (idp.key.certificate, "not XML"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>", "not XML"),
        (good + " " * 500_000, "500 KB"),
        (good.replace("IDPSSO", "SPSSO"), "no identity provider"),
        (f"<all>{body}{body}</all>", "several providers"),
        (good.replace(idp.issuer, ""), "entity ID"),
        (good.replace("HTTP-Redirect", "HTTP-POST"), "HTTP-Redirect"),
        (good.replace("https://idp.example.test/sso", "http://idp.example.test/sso"), "https://"),
        (good.replace("/sso", "/s&#10;so"), "https://"),
        (good.replace('"signing"', '"encryption"'), "no signing certificate"),
        (idp.metadata(key("old", days=-1)), "no signing certificate"),
        (good.replace("MII", "AAA", 1), "damaged"),
        (good.replace("AwIBAgI", "AwIBCQI", 1), "damaged"),  # its version
    ]
    for file, cause in cases:
        assert cause in upload(owner, file).error("metadata"), cause
    assert "Choose the provider's" in owner.get(f"{SSO}/saml").submit("Save provider")


def test_the_role_changes_without_a_file(app, idp, owner):
    page = owner.get(SSO).click("Change").submit("Save provider", role="viewer")
    assert page.fact("People join as") == "Viewer"
    assert signs_in(app, idp)


def test_two_certificates_overlap_until_the_owner_drops_one(app, idp, owner, visitor):
    renewed = StandIn(signs_with=key("second"))
    idp.approve(to_provider(visitor))
    upload(owner, renewed.metadata(), overlap="y")
    assert not signs_in(app, renewed)
    idp.approve(run_test(owner), "tester@example.com")
    assert signs_in(app, idp)
    assert signs_in(app, renewed)

    put_to_use(owner, renewed)
    assert not signs_in(app, idp)
    assert signs_in(app, renewed)
    assert visitor.get(f"{ACME}/members").path == f"{ACME}/members"


def test_another_provider_inherits_no_certificate_and_no_session(app, idp, owner, visitor):
    idp.approve(to_provider(visitor))
    other = StandIn("https://other.test", key("second"))
    upload(owner, other.metadata(), overlap="y")
    other.approve(run_test(owner), "tester@example.com")
    assert not signs_in(app, StandIn(other.issuer, idp.key))
    assert visitor.get(f"{ACME}/members").path == "/auth/signin"


def test_owners_are_warned_once_at_each_step(acme, owner, admin, mailbox, monkeypatch):
    from app.features.saml.with_sso import services

    put_to_use(owner, StandIn(signs_with=key("brief", days=40)))
    sent = []
    for day in (0, 11, 12, 34, 35, 39.5, 41):
        monkeypatch.setattr(services, "now", lambda day=day: now() + timedelta(days=day))
        with organization_scope(acme.id):
            services.warn_of_expiry()
        sent.append(len(mailbox.to("owner@example.com")))
    assert sent == [0, 1, 1, 2, 2, 3, 3]
    assert "Make a new one" in mailbox.to("owner@example.com")[0].text
    assert mailbox.to("admin@example.com") == []


def test_without_the_plan_only_the_provider_in_use_goes_on(app, idp, owner, monkeypatch):
    def refuse(feature):
        raise Refusal(f"{feature} is not in the plan.")

    app.config["SAML_PLAN_FEATURE"] = "enterprise"
    monkeypatch.setattr(billing, "require", refuse)
    assert "enterprise is not in the plan" in upload(owner, StandIn("urn:other").metadata())
    assert "has been saved" in upload(owner, idp.metadata(key(), key("second")))
    assert signs_in(app, idp)
