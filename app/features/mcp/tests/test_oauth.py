"""Registration, metadata documents, codes and tokens."""

from datetime import timedelta

import pytest
from flask import Flask

from app.domain.upkeep import housekeeping
from app.features.mcp.models import OAuthClient, OAuthConnection, OAuthToken
from app.features.mcp.tests.apps import (
    API_URL,
    CALLBACK,
    MCP_URL,
    Assistant,
    OutsideApp,
    answer_in,
    register,
)
from app.models import AuditEvent, now
from tests.support.api import ACME_API, API, GLOBEX_API, Program
from tests.support.cast import account, join, signed_in
from tests.support.databases import at_once, change, count, dump, rows
from tests.support.servers import web_server


@pytest.fixture
def helper(app):
    return OutsideApp(app)


@pytest.fixture
def document(app):
    """An app's metadata document on a server of its own. A test can edit it."""
    served = {"client_name": "Published", "redirect_uris": [CALLBACK]}
    site = Flask(__name__)
    site.add_url_rule("/client.json", "document", lambda: served)
    with web_server(site) as url:
        app.config["ALLOWED_PRIVATE_ORIGINS"] = [url]
        served["client_id"] = f"{url}/client.json"
        yield served


def test_a_code_is_exchanged_for_tokens_of_which_only_hashes_are_stored(app, helper, member):
    answer = answer_in(helper.consent(member, state='ü "&=').leads_to)
    assert answer["state"] == 'ü "&='
    assert answer["iss"] == "http://localhost"
    reply = helper.redeem(answer["code"], resource=MCP_URL)
    assert "no-store" in reply.headers["Cache-Control"]
    assert reply.json["expires_in"] == 1800
    assert reply.json["scope"] == "read write"
    assert not Assistant(app, reply.json["access_token"]).is_shut_out
    for secret in (answer["code"], reply.json["refresh_token"]):
        assert Assistant(app, secret).is_shut_out
    for secret in (answer["code"], reply.json["access_token"], reply.json["refresh_token"]):
        assert secret not in dump()


def test_a_code_needs_its_verifier_app_redirect_and_resource(app, helper, member):
    code = helper.code_from(member)
    for changes, error in [
        ({"code_verifier": "x" * 43}, "invalid_grant"),
        ({"code_verifier": None}, "invalid_request"),
        ({"client_id": OutsideApp(app).credentials["client_id"]}, "invalid_grant"),
        ({"client_id": "nobody"}, "invalid_client"),
        ({"client_id": "a\0b"}, "invalid_request"),
        ({"redirect_uri": f"{CALLBACK}2"}, "invalid_grant"),
        ({"resource": API_URL}, "invalid_target"),
        ({"resource": "https://other.example/mcp"}, "invalid_target"),
    ]:
        assert helper.redeem(code, **changes).json["error"] == error, changes
    assert helper.refresh(code).json["error"] == "invalid_grant"
    assert helper.post("token", grant_type="password").json["error"] == "unsupported_grant_type"
    assert helper.redeem(code).status == 200


def test_a_code_that_comes_twice_ends_the_connection(app, helper, member):
    code = helper.code_from(member)
    first = helper.redeem(code).json
    assert helper.redeem(code).json["error"] == "invalid_grant"
    assert Assistant(app, first["access_token"]).is_shut_out


def test_refresh_tokens_rotate_and_an_old_one_ends_the_connection(app, helper, member):
    first = helper.tokens_from(member)
    change(OAuthToken, OAuthToken.kind == "access", expires_at=now())
    assert Assistant(app, first["access_token"]).is_shut_out
    assert OutsideApp(app).refresh(first["refresh_token"]).json["error"] == "invalid_grant"
    second = helper.refresh(first["refresh_token"]).json
    assert not Assistant(app, second["access_token"]).is_shut_out

    assert helper.refresh(first["refresh_token"]).json["error"] == "invalid_grant"
    assert Assistant(app, second["access_token"]).is_shut_out
    assert helper.refresh(second["refresh_token"]).status == 400
    assert rows(AuditEvent)[-1].actor_name == "System (a token was used twice)"


def test_of_refreshes_at_once_one_gets_tokens(app, helper, member):
    token = helper.tokens_from(member)["refresh_token"]
    copies = [OutsideApp(app, helper.credentials["client_id"]) for _ in range(4)]
    replies = at_once(*(lambda each=each: each.refresh(token).status for each in copies))
    assert sorted(replies) == [200, 400, 400, 400]


def test_a_refresh_can_narrow_the_scope_and_never_widen_it(app, helper, member):
    narrowed = helper.refresh(helper.tokens_from(member)["refresh_token"], scope="read").json
    assert "only reads" in Assistant(app, narrowed["access_token"]).refusal("members_leave")
    assert helper.refresh(narrowed["refresh_token"]).json["scope"] == "read write"

    reading = helper.tokens_from(member, access="read")
    assert reading["scope"] == "read"
    again = helper.refresh(reading["refresh_token"], scope="read write offline_access").json
    assert again["scope"] == "read"
    assert "only reads" in Assistant(app, again["access_token"]).refusal("members_leave")


@pytest.mark.parametrize("header", ["Basic //46eA==", "Basic ü", "Basic ", "Basic ADp4", "Bearer"])
def test_a_malformed_header_identifies_no_app(visitor, header):
    form = {"grant_type": "refresh_token", "refresh_token": "x"}
    reply = visitor.open("POST", "/oauth/token", data=form, headers={"Authorization": header})
    assert reply.json["error"] == "invalid_client"


def test_an_app_can_hand_its_token_back(app, helper, member):
    tokens = helper.tokens_from(member)
    assert OutsideApp(app).post("revoke", token=tokens["refresh_token"]).status == 400
    assert helper.post("revoke", token=tokens["refresh_token"]).status == 200
    assert Assistant(app, tokens["access_token"]).is_shut_out
    assert helper.post("revoke", token="unknown").status == 200


def test_an_app_that_was_given_a_secret_has_to_send_it(app, member):
    helper = OutsideApp(app, token_endpoint_auth_method=None)
    secret = helper.registration["client_secret"]
    code = helper.code_from(member)
    assert helper.redeem(code).json["error"] == "invalid_client"
    assert helper.redeem(code, client_secret="wrong").json["error"] == "invalid_client"
    token = helper.redeem(code, client_secret=secret).json["refresh_token"]
    form = {"grant_type": "refresh_token", "refresh_token": token}
    basic = (helper.credentials["client_id"], secret)
    assert helper.http.open("POST", "/oauth/token", data=form, auth=basic).status == 200
    assert secret not in dump()


def test_a_token_works_where_it_was_issued_for_and_nowhere_else(app, helper, owner, globex):
    both = signed_in(app, join(globex, account("owner"), "owner"))
    for_mcp = helper.tokens_from(both)["access_token"]
    refused = Program(app, for_mcp).get(ACME_API)
    assert refused.status == 401
    assert "oauth-protected-resource/api/v1" in refused.headers["WWW-Authenticate"]

    program = Program(app, helper.tokens_from(both, resource=API_URL)["access_token"])
    assert Assistant(app, program.key).is_shut_out
    assert [each["slug"] for each in program.listed(f"{API}/organizations")] == ["acme"]
    assert program.patch(ACME_API, {"name": "Acme 2"}).status == 200
    assert rows(AuditEvent)[-1].actor_name == "Owner via Helper"
    assert program.get(GLOBEX_API).status == 404
    assert program.client.get(
        "/account", headers={"Authorization": f"Bearer {program.key}"}
    ).path == ("/auth/signin")
    for reply in [
        program.delete(ACME_API),
        program.post(f"{ACME_API}/token"),
        program.post(f"{API}/organizations", {"name": "Mine"}),
        program.get(f"{API}/invitations"),
    ]:
        assert reply.status == 403, reply.path


def test_a_token_for_reading_the_api_changes_nothing(firm, boss):
    tokens = OutsideApp(firm).tokens_from(boss, resource=API_URL, access="read")
    program = Program(firm, tokens["access_token"])
    assert program.get(f"{ACME_API}/firm-projects").status == 200
    assert program.get(f"{API}/odd").status == 403
    refused = program.post(f"{ACME_API}/firm-projects", {"name": "Website"})
    assert refused.status == 403
    assert 'error="insufficient_scope"' in refused.headers["WWW-Authenticate"]


@pytest.mark.only_on("sqlite")
def test_a_faulty_request_is_explained_and_never_redirected(helper, member):
    for changes, words, error in [
        ({"code_challenge": None}, "code_challenge", "invalid_request"),
        ({"code_challenge_method": "plain"}, "S256", "invalid_request"),
        ({"code_challenge": None, "code_challenge_method": None}, "S256", "invalid_request"),
        ({"response_type": "token"}, "must be code", "unsupported_response_type"),
        ({"resource": "https://other.example/mcp"}, MCP_URL, "invalid_target"),
        ({"redirect_uri": "https://other.example/"}, "not supported by client", None),
        ({"redirect_uri": f'{CALLBACK}"ü'}, "a character", None),
        ({"client_id": "nobody"}, "does not exist", None),
        ({"state": "x" * 2400}, "longer than 2400", None),
    ]:
        page = member.get(helper.url(**changes))
        assert page.status == 400
        assert words in page
        links = page.tree.css("a[href^=https]")
        assert [answer_in(each.attrs["href"])["error"] for each in links] == [error] * bool(error)
    assert "more than once" in member.get(helper.url() + "&state=2")
    assert answer_in(helper.consent(member, state="x" * 2000).leads_to)["code"]


@pytest.mark.only_on("sqlite")
def test_only_safe_redirect_uris_are_registered(app):
    for uri in [
        "http://helper.example/back",
        "http://localhost.example/back",
        "http://localhost@helper.example/",
        "https://good.example\\@helper.example/",
        "https://helper.example/#back",
        "https://hëlper.example/",
        "javascript:alert(1)",
        "https://helper.example/" + "x" * 500,
    ]:
        assert register(app, redirect_uris=[uri]).json["error"] == "invalid_redirect_uri", uri
    kept = register(app, redirect_uris=["helper://back", CALLBACK]).json["redirect_uris"]
    assert kept == [CALLBACK]
    for wrong in [{"client_name": 5}, {"token_endpoint_auth_method": "private_key_jwt"}]:
        assert register(app, **wrong).json["error"] == "invalid_client_metadata"
    assert register(app, client_name="A\0\u202e\u2067\nB").json["client_name"] == "A B"


def test_a_program_on_the_users_computer_may_have_any_port(app, member):
    helper = OutsideApp(app, redirect_uris=["http://127.0.0.1/back", CALLBACK])
    page = member.get(helper.url(redirect_uri="http://127.0.0.1:5123/back"))
    assert "a program on this computer, at 127.0.0.1:5123" in page
    for other in ("http://127.0.0.1:5123/else", "https://helper.example:8444/back"):
        assert member.get(helper.url(redirect_uri=other)).status == 400


def test_an_app_can_be_known_by_its_metadata_document(app, document, member):
    helper = OutsideApp(app, document["client_id"])
    page = member.get(helper.url())
    assert "Connect Published?" in page
    assert "The app's name comes from 127.0.0.1:" in page
    assert not Assistant(app, helper.tokens_from(member)["access_token"]).is_shut_out

    document["client_name"] = "Renamed"
    assert "Connect Published?" in member.get(helper.url())
    change(OAuthClient, fetched_at=now() - timedelta(hours=1))
    assert "Connect Renamed?" in member.get(helper.url())
    assert rows(OAuthConnection)[0].client_name == "Published"


@pytest.mark.only_on("sqlite")
def test_a_faulty_metadata_document_is_refused(app, document, member):
    url = document["client_id"]
    helper = OutsideApp(app, url)
    assert "status 404" in member.get(helper.url(client_id=f"{url}2"))
    assert "a plain path" in member.get(helper.url(client_id=url.replace("client.json", "a/../b")))
    document["token_endpoint_auth_method"] = "client_secret_basic"
    assert "must allow" in member.get(helper.url())
    document["client_id"] = "https://other.example/client.json"
    assert "is not that document's URL" in member.get(helper.url())
    app.config["ALLOWED_PRIVATE_ORIGINS"] = []
    assert "has to start with https://" in member.get(helper.url())
    secure = url.replace("http:", "https:")
    assert "not on the public internet" in member.get(helper.url(client_id=secure))
    assert count(OAuthClient) == 0


def test_what_has_expired_is_swept_away(app, helper, member):
    helper.tokens_from(member)
    housekeeping.sweep()
    assert count(OAuthToken) == 3
    for model in (OAuthConnection, OAuthClient):
        change(model, expires_at=now())
    housekeeping.sweep()
    assert count(OAuthToken) == count(OAuthConnection) == count(OAuthClient) == 0
