"""The pages. A blueprint parses the request, calls one operation, and responds.

Every blueprint in this package is served. A module that has a function `add_to_app(app)` registers
its own instead: that is the place for a condition, or for setting up an extension.
"""

from flask import Flask

from app.web import registration

BLUEPRINTS = registration.find_blueprints(__name__)


def init_app(app: Flask) -> None:
    registration.register(app, BLUEPRINTS, __name__)
