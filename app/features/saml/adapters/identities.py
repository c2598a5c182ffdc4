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

# Attributes are compared in lower case, by what follows the last slash or colon of their names.
IDS = ["objectidentifier"]  # Entra's NameID is the user's name, which changes
EMAILS = ["email", "emailaddress", "mail", "0.9.2342.19200300.100.1.3"]
FULL_NAMES = ["displayname", "2.16.840.1.113730.3.1.241"]
FIRST_NAMES = ["givenname", "firstname", "2.5.4.42"]
LAST_NAMES = ["surname", "lastname", "sn", "2.5.4.4"]


def identity_in(response: Any) -> Identity:
    attributes = {
        name.replace(":", "/").rpartition("/")[2].lower(): values[0]
        for name, values in response.get_attributes().items()
        if values and isinstance(values[0], str)
    }

    def first_of(names: list[str]) -> str:
        return next((attributes[name] for name in names if name in attributes), "")

    name_id = response.get_nameid().strip()
    email = _usable_address(first_of(EMAILS) or name_id)
    name = first_of(FULL_NAMES) or f"{first_of(FIRST_NAMES)} {first_of(LAST_NAMES)}".strip()
    if response.get_nameid_format() == Constants.NAMEID_TRANSIENT:  # another on each sign-in
        name_id = ""
    subject = first_of(IDS) or (email if name_id.lower() == email else name_id)
    if not 0 < len(subject) <= MAX_SUBJECT_LENGTH:
        raise Refusal(
            _("The provider has to send a NameID that stays the same, such as a persistent one.")
        )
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
