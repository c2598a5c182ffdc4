"""The operator console, for whoever runs this service."""

from app.blueprints.operator import auth, flags, hostnames, organizations, platform, team

BLUEPRINTS = [auth.bp, organizations.bp, hostnames.bp, platform.bp, flags.bp, team.bp]
