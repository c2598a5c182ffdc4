"""Everything that calls python3-saml, which is imported only while the feature is on."""
