"""The entry point for `gunicorn wsgi:app` and for the `flask` command."""

from app import create_app
from config import SettingsError

try:
    app = create_app()
except SettingsError as error:
    raise SystemExit(str(error)) from None
