"""What `flask remove notifications` tells the owner."""

NOTES = ["Members lose their inboxes, and the links in earlier mails that unsubscribe them."]
