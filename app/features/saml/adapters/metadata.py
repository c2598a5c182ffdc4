"""Reads the metadata file that an owner has saved from their provider."""

import re
from typing import NamedTuple

from flask import current_app
from onelogin.saml2.constants import OneLogin_Saml2_Constants as Constants
from onelogin.saml2.xml_utils import OneLogin_Saml2_XML as Xml

from app.domain.errors import Refusal
from app.features.saml import certificates
from app.i18n import _

MAX_BYTES = 500_000
MAX_CERTIFICATES = 10
MAX_ISSUER_LENGTH = 500
MAX_URL_LENGTH = 1000

ENTITIES = "//md:EntityDescriptor[md:IDPSSODescriptor]"
SIGN_IN_URLS = (
    f"md:IDPSSODescriptor/md:SingleSignOnService[@Binding='{Constants.BINDING_HTTP_REDIRECT}']"
    "/@Location"
)
CERTIFICATES = "md:IDPSSODescriptor/md:KeyDescriptor[not(@use='encryption')]//ds:X509Certificate"
URL = re.compile(r"(?P<origin>https?://[\w.:-]+)([/?][\w.~:/?@!$&()*+,;=%-]*)?", re.ASCII)


class Metadata(NamedTuple):
    issuer: str
    url: str
    certificates: list[str]


def read(file: bytes) -> Metadata:
    if len(file) > MAX_BYTES:
        raise _refusal(_("The limit for this file is %(size)s KB.", size=MAX_BYTES // 1000))
    try:
        entities = Xml.query(Xml.to_etree(file.lstrip()), ENTITIES)
    except (SyntaxError, ValueError):
        raise _refusal(
            _("This is not XML. Choose the metadata file as the provider gave it.")
        ) from None
    if not entities:
        raise _refusal(
            _("This file describes no identity provider. Choose the provider's metadata.")
        )
    if len(entities) > 1:
        raise _refusal(_("This file describes several providers. Choose one that has yours alone."))
    (entity,) = entities
    return Metadata(
        _checked_issuer(entity.get("entityID", "").strip()),
        _checked_url([str(each).strip() for each in Xml.query(entity, SIGN_IN_URLS)]),
        usable(["".join((each.text or "").split()) for each in Xml.query(entity, CERTIFICATES)]),
    )


def usable(texts: list[str]) -> list[str]:
    """Return the certificates that have not expired. Refuses if that is none, or too many."""
    try:
        left = certificates.unexpired(texts)
    except ValueError:
        raise _refusal(_("A certificate in this file is damaged. Download it again.")) from None
    if not left:
        raise _refusal(_("This file has no signing certificate that is still valid."))
    if len(left) > MAX_CERTIFICATES:
        raise _refusal(_("The limit is %(limit)s certificates.", limit=MAX_CERTIFICATES))
    return left


def _checked_issuer(issuer: str) -> str:
    if not (0 < len(issuer) <= MAX_ISSUER_LENGTH and issuer.isprintable()):
        limit = MAX_ISSUER_LENGTH
        raise _refusal(
            _("The provider needs an entity ID of at most %(limit)s characters.", limit=limit)
        )
    return issuer


def _checked_url(urls: list[str]) -> str:
    """Only browsers go there, so the address need not be a public one."""
    if not urls:
        raise _refusal(_("The provider has to take sign-ins by the HTTP-Redirect binding."))
    url = urls[0]
    parts = URL.fullmatch(url) if len(url) <= MAX_URL_LENGTH else None
    for_trials = current_app.config["ALLOWED_PRIVATE_ORIGINS"]
    if not (parts and (url.startswith("https://") or parts["origin"] in for_trials)):
        raise _refusal(
            _("The provider's sign-in address has to be a plain one that starts with https://.")
        )
    return url


def _refusal(message: str) -> Refusal:
    return Refusal(message, "metadata")
