"""Says where a table's rows are when organizations have databases of their own.

A tenant table needs no entry: its rows are in their organization's database. Nor does a table
whose rows belong to a user: they go with the account. Any other global table needs one, and so
does a tenant table with a `globally_unique` column. Until it has one, no organization can be moved.
"""

from enum import Enum, auto


class Placement(Enum):
    # Each database has rows of its own, and no other needs them.
    IN_EACH = auto()
    # Its model leads to the main database from everywhere. No statement may join it to another.
    IN_MAIN = auto()
    # It is changed in the main database, and each of the others has a copy to read and refer to.
    FROM_MAIN = auto()
    # A tenant table of which the main database has a copy to read. It refers to no tenant table.
    TO_MAIN = auto()
    # It belongs to a user. When two accounts of one person become one, both keep their rows.
    WITH_ACCOUNT = auto()
    # The same, but its rows let somebody in. So they are never added to another account.
    CREDENTIAL = auto()


PLACEMENTS = {
    "account_events": Placement.WITH_ACCOUNT,
    "account_tokens": Placement.CREDENTIAL,
    "credentials": Placement.CREDENTIAL,
    "flag_overrides": Placement.TO_MAIN,
    "flags": Placement.FROM_MAIN,
    "form_receipts": Placement.IN_EACH,
    "invitations": Placement.IN_EACH,
    "linked_accounts": Placement.CREDENTIAL,
    "platform_events": Placement.IN_MAIN,
    "rate_counts": Placement.IN_EACH,
    "recovery_codes": Placement.CREDENTIAL,
    "recurring_jobs": Placement.IN_EACH,
    "secret_links": Placement.IN_EACH,  # their URLs name the organization
    "sessions": Placement.IN_EACH,
}

# For a table, the column by whose values the main database can tell which database has a row.
SIGNPOSTS = {"account_tokens": "token_hash", "invitations": "token_hash"}


def place(table: str, placement: Placement, *, signpost: str | None = None) -> None:
    """Give a table its placement. Call it beside the model.

    With `signpost`, `databases.organization_with` finds a value of that column. If the column is
    `token_hash`, a request to the main host that carries such a token finds its database too.
    """
    PLACEMENTS[table] = placement
    if signpost:
        SIGNPOSTS[table] = signpost
