"""Takes many rows through their services, in transactions so short that nobody else waits."""
