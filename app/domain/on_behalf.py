"""Lets a task work for the person who has queued it, with the rights that they have by then."""
