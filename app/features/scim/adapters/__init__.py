"""The code that needs scim2-server. Nothing imports it while the feature is off."""
