"""What `flask remove imports` drops besides this folder's tables, and what it tells the owner."""

ROWS = [("outbox", "name LIKE 'imports.%'", "its queued tasks")]
NOTES = [
    "Imported rows and audit events stay, but no import can be undone any more. "
    "Uploaded files are still removed a week after their upload."
]
