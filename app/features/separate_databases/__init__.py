"""Separate databases: an organization gets a SQLite database and a folder of its own.

README.md is the manual. Nothing here is for other code to import: `app.models.databases` has what
code needs that works in several databases, and it goes on working without this feature.
"""
