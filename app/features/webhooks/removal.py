"""What `flask remove webhooks` drops besides this folder's tables, and what it tells the owner."""

ROWS = [
    ("outbox", "name LIKE 'webhooks.%' OR topic = 'recurring:webhooks'", "its queued tasks"),
    ("recurring_jobs", "name = 'webhooks'", "its place in the schedule"),
]
NOTES = ["Customers' endpoints hear nothing more, and are not told. Audit events stay."]

# When a resource is removed, its audit actions are taken out of these. An endpoint with an empty
# list gets every event, so one that has chosen no others is turned off instead.
LISTS_OF_ACTIONS = [
    (
        "outgoing_webhooks",
        "events",
        "its events, from webhooks' subscriptions (an endpoint that gets no others is turned off)",
        {"is_enabled": False},
    ),
]
