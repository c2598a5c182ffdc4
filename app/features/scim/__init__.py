"""SCIM 2.0: an organization's identity provider adds and removes its members, and sets their roles.

README.md is the manual. Nothing here is for other code to import.
"""
