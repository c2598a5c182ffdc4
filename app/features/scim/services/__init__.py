"""The rules: `directories` has the token, `people` the memberships, and `groups` the roles."""
