"""SAML 2.0, as a second protocol for single sign-on.

README.md is the manual. Nothing here is for other code to import.
"""
