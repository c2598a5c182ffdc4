"""A stand-in for a SAML provider, which a test can make misbehave."""

import secrets
import zlib
from base64 import b64decode, b64encode
from datetime import timedelta
from functools import cache
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit
from xml.sax.saxutils import escape

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from onelogin.saml2.constants import OneLogin_Saml2_Constants as Constants
from onelogin.saml2.utils import OneLogin_Saml2_Utils as Utils
from onelogin.saml2.xml_utils import OneLogin_Saml2_XML as Xml

from app.models import now
from tests.support.client import Client

METADATA = """<?xml version="1.0"?>
<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{issuer}">
  <IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    {keys}
    <SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
      Location="{url}"/>
  </IDPSSODescriptor>
</EntityDescriptor>"""
KEY = """<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#">
  <X509Data><X509Certificate>{}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>"""
ASSERTION = """<Assertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="_{id}" Version="2.0"
  IssueInstant="{now}"><Issuer>{issuer}</Issuer>
  <Subject><NameID Format="{format}">{name_id}</NameID>
    <SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
      <SubjectConfirmationData {signed_request} NotOnOrAfter="{until}" Recipient="{reply_url}"/>
    </SubjectConfirmation></Subject>
  <Conditions NotOnOrAfter="{until}">{audience}</Conditions>
  <AuthnStatement AuthnInstant="{asked_at}"><AuthnContext>
    <AuthnContextClassRef>urn:example:any</AuthnContextClassRef></AuthnContext></AuthnStatement>
  {attributes}</Assertion>"""
AUDIENCE = "<AudienceRestriction><Audience>{}</Audience></AudienceRestriction>"
ATTRIBUTE = '<Attribute Name="{}"><AttributeValue>{}</AttributeValue></Attribute>'
RESPONSE = """<p:Response xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" ID="_r{id}" Version="2.0"
  IssueInstant="{now}" {outer_request}><p:Status>
  <p:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:{status}"/></p:Status>
  {assertion}</p:Response>"""


class Key(NamedTuple):
    private: str
    certificate: str


@cache
def key(name="first", days=365):
    private = rsa.generate_private_key(65537, 2048)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    validity = (now() - timedelta(days=9), now() + timedelta(days=days))
    builder = x509.CertificateBuilder(subject, subject, private.public_key(), 1, *validity)
    pem = serialization.Encoding.PEM
    plain = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    certificate = builder.sign(private, hashes.SHA256()).public_bytes(pem)
    return Key(private.private_bytes(pem, *plain).decode(), certificate.decode())


def moment(**ahead):
    return f"{now() + timedelta(**ahead):%Y-%m-%dT%H:%M:%S.%fZ}"


def request_in(page):
    """Return the request that the page takes to the provider, and its RelayState."""
    query = dict(parse_qsl(urlsplit(page.leads_to).query))
    xml = zlib.decompress(b64decode(query["SAMLRequest"]), -zlib.MAX_WBITS)
    return Xml.to_etree(xml), query["RelayState"]


class Answer(NamedTuple):
    url: str
    xml: str
    relay_state: str

    def post(self, app):
        """Post it with no cookie, as a browser does from another site."""
        encoded = b64encode(self.xml.encode()).decode()
        form = {"SAMLResponse": encoded, "RelayState": self.relay_state}
        reply = Client(app).open("POST", self.url, data=form, follow=False)
        assert (reply.status, reply.headers.get("Set-Cookie")) == (303, None)
        return reply.leads_to

    def deliver(self, client):
        return client.get(self.post(client.http.application))

    def edited(self, old, new):
        assert old in self.xml
        return self._replace(xml=self.xml.replace(old, new))


class StandIn:
    def __init__(self, issuer="https://idp.example.test/saml", signs_with=None):
        self.issuer = issuer
        self.url = "https://idp.example.test/sso?tenant=1&app=2"
        self.key = signs_with or key()

    def metadata(self, *keys):
        bodies = [each.certificate.split("-----")[2] for each in keys or [self.key]]
        listed = "".join(map(KEY.format, bodies))
        return METADATA.format(issuer=self.issuer, url=escape(self.url), keys=listed)

    def approve(self, page, *name_id, **changes):
        return self.answer(page, *name_id, **changes).deliver(page.client)

    def answer(self, page, name_id="ann@example.com", *, is_signed=True, **changes):
        request, relay_state = request_in(page)
        assert request.get("Destination") == self.url
        attributes = changes.pop("attributes", {})
        listed = "".join(ATTRIBUTE.format(*each) for each in attributes.items())
        values = {
            **{"id": secrets.token_hex(), "issuer": self.issuer, "status": "Success"},
            **{"now": moment(), "asked_at": moment(), "until": moment(minutes=5)},
            **{"name_id": name_id, "format": Constants.NAMEID_PERSISTENT},
            **dict.fromkeys(
                ["signed_request", "outer_request"], f'InResponseTo="{request.get("ID")}"'
            ),
            "reply_url": request.get("AssertionConsumerServiceURL"),
            "audience": AUDIENCE.format(request[0].text),
            "attributes": listed and f"<AttributeStatement>{listed}</AttributeStatement>",
            "algorithm": Constants.RSA_SHA256,
        } | changes

        assertion = ASSERTION.format(**values)
        if is_signed:
            signed = Utils.add_sign(assertion, *self.key, sign_algorithm=values["algorithm"])
            assertion = signed.decode()
        xml = RESPONSE.format(assertion=assertion, **values)
        return Answer(request.get("AssertionConsumerServiceURL"), xml, relay_state)
