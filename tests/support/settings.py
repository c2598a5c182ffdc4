PRODUCTION = {
    "APP_ENV": "production",
    "BASE_URL": "https://app.example.com",
    "SECRET_KEY": "s" * 32,
    "DATA_KEYS": "d" * 32,
}


def settings_for(database_url, folder):
    """The whole environment of a test's app. Nothing comes from yours, so your data is safe."""
    return {
        "APP_ENV": "development",
        "BASE_URL": "http://localhost",
        "DATABASE_URL": database_url,
        "DATA_DIR": str(folder),
        "OUTBOX_THREAD": "false",  # a test calls outbox.run_due() when it wants tasks to run
        "ARGON2_TIME_COST": "1",
        "ARGON2_MEMORY_KIB": "8",
    }
