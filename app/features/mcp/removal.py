"""What `flask remove mcp` drops besides this folder's tables, and what it tells the owner."""

COLUMNS = ["organizations.apps_forbidden_at"]
NOTES = [
    "Every connected app stops working, and customers are not told. Audit events stay.",
    "If a plan has the allowance assistant_calls, take that out of it first.",
]
