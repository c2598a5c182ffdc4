"""The rules of an import. drafts.py prepares one, and runs.py starts, stops and undoes it."""
