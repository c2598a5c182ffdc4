"""Keeping it running: the worker, housekeeping, key rotation and the state of the migrations."""
