"""Takes the proven domains from single sign-on."""

from app.features import sso  # type: ignore[attr-defined, unused-ignore]
from app.features.scim.services import directories

directories.DOMAIN_SOURCES.append(sso.verified_domains)
