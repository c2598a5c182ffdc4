"""Keeping it running: the worker, jobs, housekeeping, key rotation and the migrations' state."""
