"""MCP's official conformance suite. README.md says which of its scenarios apply."""

import json
import shutil
import subprocess

import pytest
from flask import Response

from app.domain.errors import Refusal
from app.features.mcp.tests.apps import CURRENT, PREVIOUS
from app.models import db
from app.tenancy import any_member
from app.web.api import Output, api_blueprint, operation
from tests.support.api import organization_key
from tests.support.servers import web_server

pytestmark = [pytest.mark.slow, pytest.mark.only_on("sqlite")]

IN_BOTH = [
    *("dns-rebinding-protection", "tools-list", "tools-call-simple-text", "tools-call-error"),
    *("tools-call-image", "tools-call-embedded-resource"),
]
APPLY = {
    CURRENT: [*IN_BOTH, "server-stateless", "http-header-validation", "caching"],
    PREVIOUS: [*IN_BOTH, "server-initialize", "ping"],
}
# These need prompts, resources, or a tool that logs or asks the client a question.
CHECKS_THAT_DO_NOT_APPLY = {
    "server-stateless": {
        "sep-2575-server-rejects-undeclared-capability",
        "sep-2575-missing-capability-http-400",
        "sep-2575-http-server-no-independent-requests-on-stream",
        "sep-2575-server-no-log-without-loglevel",
    },
    "caching": {
        "sep-2549-prompts-list-caching-hints",
        "sep-2549-resources-list-caching-hints",
        "sep-2549-resources-templates-list-caching-hints",
    },
}

bp = api_blueprint("test", __name__, "/test")


class TextOut(Output):
    text: str


@bp.get("/text")
@any_member
@operation()
def simple_text() -> TextOut:
    """The suite calls these four by their names."""
    return TextOut(text="This is a simple text response for testing.")


@bp.get("/image")
@any_member
@operation()
def image_content() -> Response:
    return Response(b"\x89PNG", mimetype="image/png")


@bp.get("/resource")
@any_member
@operation()
def embedded_resource() -> Response:
    return Response(b"A file", mimetype="text/plain")


@bp.get("/error")
@any_member
@operation()
def error_handling() -> TextOut:
    raise Refusal("This tool intentionally returns an error for testing")


@pytest.mark.parametrize("revision", [CURRENT, PREVIOUS])
def test_the_scenarios_that_apply_pass(app_with, acme, tmp_path, revision):
    if not shutil.which("conformance"):
        pytest.skip("needs @modelcontextprotocol/conformance on the PATH, as .ci/run installs it")
    app = app_with(bp)
    key = organization_key(app, acme, "viewer").key
    db.session.close()

    def with_the_key(environ, start_response):  # the suite has no way to send one
        return app(environ | {"HTTP_AUTHORIZATION": f"Bearer {key}"}, start_response)

    with web_server(with_the_key) as url:
        app.config["BASE_URL"] = url
        options = ["--suite=all", f"--spec-version={revision}", f"--output-dir={tmp_path}/results"]
        command = ["conformance", "server", f"--url={url}/mcp", "--timeout=10000", *options]
        subprocess.run(command, capture_output=True, cwd=tmp_path)

    for scenario in APPLY[revision]:
        (path,) = tmp_path.glob(f"results/server-{scenario}-[0-9]*/checks.json")
        checks = json.loads(path.read_text())
        faults = {each["id"] for each in checks if each["status"] in ("FAILURE", "WARNING")}
        assert faults == CHECKS_THAT_DO_NOT_APPLY.get(scenario, set()), scenario
        assert any(each["status"] == "SUCCESS" for each in checks), scenario
