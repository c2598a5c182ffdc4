"""The ways in: signing in and up, mailed links, Google and GitHub."""
