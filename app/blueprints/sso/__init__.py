"""Single sign-on: an owner's settings, and the members' way in."""

from app.blueprints.sso import settings, sign_in

BLUEPRINTS = [settings.bp, sign_in.bp]
