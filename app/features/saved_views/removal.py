"""What `flask remove saved_views` tells the owner."""

NOTES = ["Members lose their saved views. Links to filtered lists still work. Audit events stay."]
