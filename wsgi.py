"""The entry point for `gunicorn wsgi:app` and for the `flask` command."""

import gc
import os
import sys

gc.disable()  # loading leaves next to no garbage, and looking for it takes a sixth of the time

from app import create_app  # noqa: E402
from config import SettingsError  # noqa: E402

try:
    app = create_app()
except SettingsError as error:
    print(error, file=sys.stderr)
    # On any status but 3, gunicorn would start the worker again, for ever.
    sys.exit(3 if os.environ.get("SERVER_SOFTWARE", "").startswith("gunicorn") else 1)
finally:
    gc.freeze()  # what has been loaded stays, so the collector need not walk it again and again
    gc.enable()
