"""The rules of notifications: whom to tell, who follows what, the inbox and the mail."""
