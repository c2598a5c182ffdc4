"""Saved views: a member keeps a list's search, filters and order under a name. See README.md."""
