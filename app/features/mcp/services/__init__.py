"""The rules: `clients` knows the apps, `connections` their consents, and `tokens` their secrets."""
