"""Single sign-on: an organization signs its members in through its own OpenID Connect provider.

README.md is the manual.
"""

from app.features.sso.services.domains import verified as verified_domains

__all__ = ["verified_domains"]
