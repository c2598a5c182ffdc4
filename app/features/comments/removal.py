"""What `flask remove comments` tells the owner."""

NOTES = ["Every comment goes, and its files follow within a day. Audit events stay."]
