"""The rules: `directories` has the token, `people` the members, and `groups` their roles."""
