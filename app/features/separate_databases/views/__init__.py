"""Chooses each request's database, and leads people from one database's host to another's."""
