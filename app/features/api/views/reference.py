"""Serves the API's description, for people and for programs, and the public keys of its tokens."""

import json
import re
from collections import defaultdict

from flask import Blueprint, Response, current_app, render_template
from flask.typing import ResponseReturnValue

from app.features.api import openapi_document
from app.features.api.services import signing_keys
from app.tenancy import public
from app.tenancy.access import API_PREFIX
from app.web.slots import declare_slot

bp = Blueprint("reference", __name__, static_folder="../static", static_url_path="/static/api")
declare_slot("api.reference")  # a section, which is given the OpenAPI `document`


@bp.get(f"{API_PREFIX}/")
@public
def index() -> ResponseReturnValue:
    document = openapi_document.build(current_app)
    sections = defaultdict(list)
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            section = operation["tags"][0]
            sections[section].append((method, path, operation))
    return render_template(
        "reference/index.html",
        document=document,
        sections=sections,
        schemas=document["components"]["schemas"],
        nested=_nested_schemas(document["components"]["schemas"]),
        failures=openapi_document.FAILURES,
    )


@bp.get(f"{API_PREFIX}/openapi.json")
@public
def schema() -> ResponseReturnValue:
    # Flask's own JSON would sort the fields by name.
    return Response(json.dumps(openapi_document.build(current_app)), mimetype="application/json")


@bp.get("/.well-known/jwks.json")
@public
def public_keys() -> ResponseReturnValue:
    # A cache on the way would hide a new key from a verifier that has come to look for it.
    return {"keys": signing_keys.published()}, {"Cache-Control": "no-cache"}


def _nested_schemas(schemas: dict[str, object]) -> set[str]:
    """Return the names of the schemas that another one refers to."""
    return set(re.findall(r'"\$ref": "[^"]*/(\w+)"', json.dumps(schemas)))
