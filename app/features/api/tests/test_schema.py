"""The API against its own OpenAPI document. Your endpoints are covered too."""

import subprocess
import sys
from contextlib import contextmanager

import pytest
from flask import request, request_finished

from app.models import Base, TenantModel
from app.tenancy.access import API_PREFIX
from tests.support.api import organization_key
from tests.support.cast import sample
from tests.support.servers import web_server


@pytest.mark.only_on("sqlite")
def test_the_document_is_valid_and_the_reference_shows_all_of_it(app, visitor):
    import schemathesis  # slow to import

    document = visitor.get(f"{API_PREFIX}/openapi.json").json
    page = visitor.get(f"{API_PREFIX}/")
    schemathesis.openapi.from_dict(document).validate()
    described = {o["operationId"] for path in document["paths"].values() for o in path.values()}
    rules = [rule for rule in app.url_map.iter_rules() if rule.rule.startswith(API_PREFIX)]
    assert document["openapi"] == "3.1.0"
    assert len(described) == len(rules) - 2
    ids = {element["id"] for element in page.soup.select("[id]")}
    assert described | {a["href"][1:] for a in page.soup.select('a[href^="#"]')} <= ids
    assert page.soup.select('[src*="//"], [href*="//"]') == []


@pytest.mark.slow
def test_schemathesis_finds_no_error_and_no_departure(app, api, acme, owner, member, tmp_path):
    organizations = organization_key(app, acme, "owner").key
    personal = api(owner).key
    with schemathesis_runs(app, acme, member, tmp_path) as run:
        run(organizations, "--exclude-method=DELETE")
        run(personal, "--exclude-path-regex=slug")
        run(organizations, "--include-method=DELETE", "--exclude-operation-id=organizations_delete")
        run(personal, "--include-operation-id=organizations_delete")


@contextmanager
def schemathesis_runs(app, acme, member, tmp_path):
    """Yield a function that runs it with a key. Most of the endpoints tried have to be reached."""
    app.config.update(RATE_LIMITS=False, MAX_ORGANIZATIONS_PER_USER=1000, MAX_MEMBERS=1000)
    # Real ids, so that it gets further than a 404.
    models = [m.class_ for m in Base.registry.mappers if issubclass(m.class_, TenantModel)]
    ids = {_id_name(m): sample(m, acme).id for m in models if m.metadata is Base.metadata}
    ids |= {"slug": "acme", "user_id": member.user.id, "role_id": ids["custom_role_id"]}
    lines = [f'"path.{name}" = "{value}"' for name, value in ids.items()]
    (tmp_path / "schemathesis.toml").write_text("\n".join(["[parameters]", *lines]))
    statuses = {}

    def note(sender, response):
        statuses.setdefault(request.endpoint, set()).add(response.status_code)

    def run(key, *options):
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "run",
            f"{url}{API_PREFIX}/openapi.json",
        ]
        command += ["--url", url, "--header", f"Authorization: Bearer {key}", "--seed=1", "-n15"]
        command += ["--checks=all", "--exclude-checks=positive_data_acceptance", *options]
        result = subprocess.run(command, cwd=tmp_path, env={}, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr

    with web_server(app) as url, request_finished.connected_to(note, app):
        app.config["BASE_URL"] = url
        yield run
    reached = [endpoint for endpoint, seen in statuses.items() if min(seen) < 300]
    assert len(reached) > 0.7 * len(statuses), statuses


def _id_name(model):
    return "".join(f"_{c}" if c.isupper() else c for c in model.__name__)[1:].lower() + "_id"
