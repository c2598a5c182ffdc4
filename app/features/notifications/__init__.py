"""Tells people about rows, in an inbox and by mail. See README.md."""

from app.features.notifications.services.following import follow, followers_of
from app.features.notifications.services.kinds import kind
from app.features.notifications.services.telling import notify

__all__ = ["follow", "followers_of", "kind", "notify"]
