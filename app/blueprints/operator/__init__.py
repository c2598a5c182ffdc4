"""The operator console, for whoever runs this service."""

from app.blueprints.operator import auth, flags, organizations, platform, team

BLUEPRINTS = [auth.bp, organizations.bp, platform.bp, flags.bp, team.bp]
