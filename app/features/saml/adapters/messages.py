"""Writes our metadata and our requests, and checks a provider's answers.

python3-saml checks the signature, the issuer and the times. What it lets pass is checked here.
"""

import re
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from xml.sax.saxutils import escape

from onelogin.saml2.authn_request import OneLogin_Saml2_Authn_Request as AuthnRequest
from onelogin.saml2.constants import OneLogin_Saml2_Constants as Constants
from onelogin.saml2.errors import OneLogin_Saml2_ValidationError as Invalid
from onelogin.saml2.response import OneLogin_Saml2_Response as Response
from onelogin.saml2.settings import OneLogin_Saml2_Settings as Settings
from onelogin.saml2.utils import OneLogin_Saml2_Utils as Utils
from onelogin.saml2.xml_utils import OneLogin_Saml2_XML as Xml

from app.adapters.oauth import Identity
from app.domain.errors import Refusal
from app.features.saml import certificates
from app.features.saml.adapters.identities import ASSERTION, identity_in
from app.features.saml.adapters.metadata import Metadata
from app.i18n import _

MAX_LENGTH = 200_000  # of an answer, in base64

# The outer response may be unsigned, so the request's id is taken from the assertion.
REQUEST_IDS = (
    f"{ASSERTION}/saml:Subject/saml:SubjectConfirmation/saml:SubjectConfirmationData/@InResponseTo"
)
# A signature can name files, URLs and stylesheets, which xmlsec opens before it trusts anything.
ODD_SIGNATURES = """
    //ds:Reference[position() > 1 or not(starts-with(@URI, '#'))] | //ds:Object
    | //ds:RetrievalMethod
    | //ds:Transform[not(contains(@Algorithm, 'c14n') or contains(@Algorithm, '#enveloped'))]
"""


class Us(NamedTuple):
    """What one organization's provider knows us by."""

    entity_id: str
    reply_url: str


def our_metadata(us: Us) -> str:
    return str(_settings(us, {}).get_sp_metadata())


def new_request(us: Us, url: str, must_ask: bool) -> tuple[str, str]:
    """Return a request's id, and the request as it goes into the query string of `url`."""
    # The library puts the URL into the XML as it is.
    settings = _settings(us, {"singleSignOnService": {"url": escape(url)}})
    request = AuthnRequest(settings, force_authn=must_ask, set_nameid_policy=False)
    return request.get_id(), request.get_request()


def is_unasked(encoded: str) -> bool:
    """Say whether the provider has sent this by itself, as it does for a click on its tile."""
    return not Xml.query(_parse(encoded), "//@InResponseTo")


def read_answer(us: Us, provider: Metadata, encoded: str) -> tuple[str, Identity]:
    """Return the id of the request that the provider has answered, and who has signed in."""
    document = _parse(encoded)
    trusted = certificates.unexpired(provider.certificates)
    if not trusted:
        raise Refusal(
            _("The provider's certificate has expired. An owner has to upload its metadata again.")
        )
    if Xml.query(document, "//saml:EncryptedAssertion | //saml:EncryptedID"):
        raise Refusal(
            _("The provider has encrypted its answer. Whoever runs it has to turn that off.")
        )
    if Xml.query(document, ODD_SIGNATURES):
        raise Refusal(_explain(Invalid.INVALID_SIGNATURE))
    idp = {"entityId": provider.issuer, "x509certMulti": {"signing": trusted}}
    try:
        response = Response(_settings(us, idp), encoded)
        response.is_valid(_as_received_at(us.reply_url), raise_exceptions=True)
        identity = identity_in(response)
    except Invalid as error:
        raise Refusal(_explain(error.code)) from None
    except Refusal:
        raise
    except Exception:  # the library raises a bare one, as for a time that it cannot read
        raise Refusal(_explain(None)) from None
    if us.entity_id not in response.get_audiences():
        raise Refusal(_explain(Invalid.WRONG_AUDIENCE))
    request_ids = set(Xml.query(document, REQUEST_IDS))
    if len(request_ids) != 1:
        raise Refusal(_explain(Invalid.WRONG_INRESPONSETO))
    return str(request_ids.pop()), identity


def _settings(us: Us, idp: dict[str, Any]) -> Any:
    sp = {
        "entityId": us.entity_id,
        "assertionConsumerService": {"url": us.reply_url},
        "NameIDFormat": Constants.NAMEID_PERSISTENT,
    }
    security = {
        "allowRepeatAttributeName": True,  # Keycloak sends each role as an attribute of its own
        "allowSingleLabelDomains": True,
        "metadataValidUntil": "",  # or a saved copy of ours would end after two days
        "rejectDeprecatedAlgorithm": True,
        "requestedAuthnContext": False,  # or Entra refuses those who sign in without a password
        "wantAttributeStatement": False,
        "wantNameId": False,
    }
    settings = {"strict": True, "sp": sp, "idp": idp, "security": security}
    return Settings(settings, sp_validation_only=True)


def _parse(encoded: str) -> Any:
    """Return the answer's XML, unchecked. Refuses one that reports a failure."""
    if len(encoded) > MAX_LENGTH:
        raise Refusal(_("The provider's answer is too long. Have it send fewer groups."))
    try:
        document = Xml.to_etree(Utils.b64decode(encoded))
    except (SyntaxError, ValueError):
        raise Refusal(_explain(None)) from None
    codes = Xml.query(document, "/samlp:Response/samlp:Status//samlp:StatusCode/@Value")
    if codes and codes[0] != Constants.STATUS_SUCCESS:
        # The provider's own words are not shown, since they may be unsigned.
        word = re.sub(r"[^A-Za-z]", "", codes[-1].rpartition(":")[2])[:40]
        raise Refusal(_("The provider did not sign you in (%(error)s).", error=word))
    return document


def _as_received_at(url: str) -> dict[str, str]:
    parts = urlsplit(url)
    is_https = "on" if parts.scheme == "https" else "off"
    return {"https": is_https, "http_host": parts.netloc, "script_name": parts.path}


def _explain(code: int | None) -> str:
    match code:
        case Invalid.INVALID_SIGNATURE | Invalid.NO_SIGNATURE_FOUND:
            return _(
                "The provider's answer is not signed with a certificate that we know. If it has a "
                "new one, an owner has to upload its metadata again."
            )
        case Invalid.DEPRECATED_SIGNATURE_METHOD | Invalid.DEPRECATED_DIGEST_METHOD:
            return _("The provider signs with SHA-1. Whoever runs it has to choose SHA-256.")
        case Invalid.WRONG_AUDIENCE | Invalid.WRONG_DESTINATION:
            return _(
                "The provider's answer is for another app. Check the entity ID and reply URL there."
            )
        case Invalid.WRONG_ISSUER:
            return _("The answer is from another provider than the one in the metadata.")
        case Invalid.ASSERTION_EXPIRED | Invalid.ASSERTION_TOO_EARLY | Invalid.SESSION_EXPIRED:
            return _("The provider's answer has expired, or its clock is wrong. Start again.")
        case Invalid.WRONG_INRESPONSETO | Invalid.WRONG_SUBJECTCONFIRMATION:
            return _("The provider's answer is too old, or is not for this sign-in. Start again.")
    return _("The provider's answer is not valid SAML 2.0.")
