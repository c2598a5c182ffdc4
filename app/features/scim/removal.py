"""What `flask remove scim` drops besides this folder's tables, and what it tells the owner."""

ROWS = [("outbox", "name LIKE 'scim.%'", "its queued tasks")]
NOTES = [
    "Members stay. Customers' providers can no longer remove them, and customers are not told."
]
