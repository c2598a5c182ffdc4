"""Moves an organization into a database of its own, and back.

Each direction closes the organization, copies it, and then switches over in one transaction of the
main database. Only after that is the original deleted. So a move that is killed has either not
happened or has only its tidying left, and `State` says which.
"""
