"""Finds a person's id, address and name in a checked answer, under each provider's names."""

from typing import Any

from onelogin.saml2.constants import OneLogin_Saml2_Constants as Constants
from onelogin.saml2.utils import OneLogin_Saml2_Utils as Utils
from onelogin.saml2.xml_utils import OneLogin_Saml2_XML as Xml

from app.adapters.oauth import Identity
from app.domain.errors import Refusal
from app.domain.text import clean_email, fit
from app.i18n import _

ASSERTION = "/samlp:Response/saml:Assertion"
ASKED_AT = f"{ASSERTION}/saml:AuthnStatement/@AuthnInstant"
MAX_SUBJECT_LENGTH = 255

# The names of attributes, in lower case. The first of a list that has been sent counts.
ENTRA = "http://schemas.microsoft.com/identity/claims"
CLAIMS = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims"
IDS = [f"{ENTRA}/objectidentifier"]
EMAILS = [f"{CLAIMS}/emailaddress", "urn:oid:0.9.2342.19200300.100.1.3", "email", "mail"]
FULL_NAMES = [f"{ENTRA}/displayname", "urn:oid:2.16.840.1.113730.3.1.241", "displayname"]
FIRST_NAMES = [f"{CLAIMS}/givenname", "urn:oid:2.5.4.42", "givenname", "firstname"]
LAST_NAMES = [f"{CLAIMS}/surname", "urn:oid:2.5.4.4", "surname", "lastname", "sn"]


def identity_in(response: Any) -> Identity:
    attributes = {
        name.lower(): values[0]
        for name, values in response.get_attributes().items()
        if values and isinstance(values[0], str)
    }

    def first_of(names: list[str]) -> str:
        return next((attributes[name] for name in names if name in attributes), "")

    name_id = (response.get_nameid() or "").strip()
    email = _usable_address(first_of(EMAILS) or name_id)
    name = first_of(FULL_NAMES) or f"{first_of(FIRST_NAMES)} {first_of(LAST_NAMES)}".strip()
    # Any other NameID may be a user name, which a later colleague can be given too.
    is_lasting = response.get_nameid_format() == Constants.NAMEID_PERSISTENT
    lasting_id = name_id if is_lasting and name_id.lower() != email else ""
    subject = first_of(IDS) or lasting_id or email
    if len(subject) > MAX_SUBJECT_LENGTH:
        raise Refusal(_("The provider's id for you is too long."))
    (asked_at,) = Xml.query(response.get_xml_document(), ASKED_AT)
    seconds = Utils.parse_SAML_to_time(asked_at)
    return Identity(subject, email, None, fit(name, 100), authenticated_at=seconds)


def _usable_address(text: str) -> str:
    try:
        return clean_email(text)
    except Refusal:
        raise Refusal(
            _(
                "The provider sent no usable email address. Whoever runs it has to send one as the "
                "NameID, or as the attribute email."
            )
        ) from None
