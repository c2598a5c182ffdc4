"""What `flask remove saml` drops besides this folder's tables, and what it tells the owner."""

ROWS = [("outbox", "name LIKE 'saml.%'", "its queued tasks")]
TEMPLATE_HELPERS = ["saml_certificates_of"]
NOTES = [
    "Organizations that use SAML can no longer sign in that way. Where single sign-on is required, "
    "only owners get in until one adds another provider or stops requiring it."
]
