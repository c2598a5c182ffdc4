"""Imported first by every script. Any Python can parse it, so an old one gets a plain message."""

import sys

if tuple(sys.version_info) < (3, 11):
    sys.exit(
        "This project needs Python 3.11 or newer, and this is Python "
        + sys.version.split()[0]
        + ". Get a newer one from https://www.python.org/downloads/"
    )
