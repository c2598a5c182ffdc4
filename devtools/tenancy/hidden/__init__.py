"""Tries every route, job, task and mail as a member and as a guest, with rows hidden from them.

planting.py adds those rows, and makes the two readers. secrets.py asks the real guard what is
hidden from a reader, and looks for that in an outcome. routes.py and work.py do the trying.
"""
