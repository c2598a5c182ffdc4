"""What `flask remove separate_databases` drops besides this folder's tables, and what stops it."""

COLUMNS = ["organizations.database_state", "organizations.database_folder"]
ROWS = [("outbox", "name LIKE 'separate_databases.%'", "its queued tasks")]
IN_THE_WAY = [
    (
        "organizations",
        "database_state IS NOT NULL",
        "Some organizations have databases of their own. First run flask orgs rejoin for each.",
    )
]
