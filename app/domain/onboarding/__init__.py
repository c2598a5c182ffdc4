"""The ways in: signing up, answering an invitation, a mailed link, Google and GitHub."""
