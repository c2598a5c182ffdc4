"""The code that needs Authlib or mcp-types. Nothing imports it while the feature is off."""
