"""Which operations are tools, and what a call of one does."""

from base64 import b64decode, b64encode
from uuid import uuid4

import pytest

from app.features.mcp.tests.apps import Assistant, assistant_of
from app.features.mcp.tools import results
from app.features.mcp.views import _mcp
from app.models import AuditEvent, Membership, db
from tests.resources.fixtures import make
from tests.support.api import ACME_API, organization_key
from tests.support.cast import ACME, account, join, signed_in
from tests.support.databases import change, rows
from tests.visibility import firm as product

WITHHELD = {"organizations_delete", "members_change_role", "members_add", "tokens_mint"}
WITHHELD |= {"roles_create", "roles_update", "roles_delete", "odd_withheld"}
WITHHELD |= {"webhooks_create", "webhooks_update", "webhooks_replace_secret"}


@pytest.fixture
def helper(ann):
    return assistant_of(ann)


def test_a_member_creates_finds_changes_and_steps(helper, initech):
    made = helper.call("firm_projects_create", name="Ärger & Co", client_id=str(initech.id))
    assert made["author_name"] == "Member"
    (found,) = helper.call("search_everything", q="ärger")["items"]
    assert found["id"] == made["id"]
    assert found["url"] == f"http://localhost{ACME}/firm_projects/{made['id']}"

    changed = helper.call("firm_projects_edit", project_id=made["id"], client_id=None)
    assert changed["client_id"] is None
    assert changed["name"] == "Ärger & Co"
    assert helper.call("firm_projects_mark_done", project_id=made["id"])["status"] == "done"
    assert len(helper.call("firm_projects_index", status=["done"], is_open=False)["items"]) == 1
    assert helper.call("firm_projects_index", status="active")["items"] == []


def test_the_log_names_the_person_and_the_app(helper, boss):
    helper.call("firm_projects_create", name="Website")
    event = rows(AuditEvent)[-1]
    assert event.actor_email == "member@example.com"
    assert event.ip_address == "127.0.0.1"
    assert "Member via Helper" in boss.get(f"{ACME}/audit")


@pytest.mark.only_on("sqlite")
def test_schemas_and_hints_come_from_the_operations(boss):
    tools = assistant_of(boss).tools()
    create = tools["firm_projects_create"]
    assert create["description"] == "Create a project."
    assert list(create["inputSchema"]["properties"]) == ["name", "client_id", "budget"]
    assert create["inputSchema"]["required"] == ["name"]
    assert "id" in create["outputSchema"]["required"]
    assert tools["firm_projects_edit"]["inputSchema"]["required"] == ["project_id"]

    def having(hint):
        return {name for name in tools if tools[name]["annotations"][hint] and "firm" in name}

    assert having("readOnlyHint") == {"firm_projects_index"}
    changing = {f"firm_projects_{view}" for view in ("edit", "mark_done", "delete")}
    assert having("destructiveHint") == changing
    assert tools["invitations_send"]["annotations"]["destructiveHint"]


def test_even_an_owner_gets_no_tool_that_gives_access_or_deletes_the_organization(firm):
    helper = assistant_of(signed_in(firm, account("owner")))
    tools = helper.tools()
    assert WITHHELD.isdisjoint(tools)
    assert {"odd_offered", "organizations_update", "caller_me"} <= tools.keys()
    assert {"organizations_create", "odd_outside_everywhere"}.isdisjoint(tools)
    for name in WITHHELD:
        assert "There is no tool" in helper.send("tools/call", name=name).json["error"]["message"]


def test_an_app_invites_nobody_above_a_member(owner):
    helper = assistant_of(owner)
    refusal = helper.refusal("invitations_send", email="ann@example.com", role="admin")
    assert "role: An app can give no role that is greater than Member." in refusal
    assert helper.call("invitations_send", email="ann@example.com", role="member")


def test_a_lower_role_has_fewer_tools_from_the_next_call_on(helper, ann):
    assert "firm_projects_create" in helper.tools()
    assert "firm_projects_delete" not in helper.tools()
    change(Membership, Membership.user_id == ann.user.id, role="viewer")
    assert "firm_projects_create" not in helper.tools()
    assert "needs the shop:create permission" in helper.refusal("firm_projects_create", name="A")

    change(Membership, Membership.user_id == ann.user.id, role="guest")
    assert "members_index" not in helper.tools()
    assert "not open to guests" in helper.refusal("members_index")


def test_a_connection_for_reading_changes_nothing(ann):
    reader = assistant_of(ann, access="read")
    assert all(tool["annotations"]["readOnlyHint"] for tool in reader.tools().values())
    assert "only reads. Connect again" in reader.refusal("firm_projects_create", name="A")
    assert reader.call("firm_projects_index")["items"] == []


def test_a_hidden_row_is_not_listed_found_or_changed(helper, secret, ours):
    assert [row["name"] for row in helper.call("firm_projects_index")["items"]] == ["Website"]
    assert helper.call("search_everything", q="Skunkworks")["items"] == []
    hidden = helper.refusal("firm_projects_edit", project_id=str(secret.id), name="Mine")
    assert hidden == helper.refusal("firm_projects_edit", project_id=str(uuid4()), name="Mine")


def test_the_search_leaves_out_a_resource_that_has_no_list_or_withholds_it(boss, acme, initech):
    make(acme, product.memos, name="Initech's memo")
    for name in ("Initech's site", "Initech"):
        make(acme, product.projects, name=name)
    helper = assistant_of(boss)
    found = helper.call("search_everything", q="initech")["items"]
    assert [each["title"] for each in found] == ["Initech", "Initech's site"]
    assert {each["resource"] for each in found} == {"firm_projects"}
    assert helper.call("search_everything", q="initech", limit=1)["has_more"]


def test_an_organizations_key_is_a_bearer_token_and_a_personal_one_is_not(firm, acme, ann, api):
    robot = Assistant(firm, organization_key(firm, acme, "member").key)
    robot.call("firm_projects_create", name="Website")
    assert rows(AuditEvent)[-1].actor_name == "Robot (API key)"
    assert "firm_projects_delete" not in robot.tools()
    assert Assistant(firm, api(ann).key).is_shut_out


@pytest.mark.only_on("sqlite")
def test_a_refusal_says_what_to_change(helper, ours):
    listing = "firm_projects_index"
    for tool, arguments, words in [
        ("firm_projects_create", {}, "name: Field required\nCorrect these"),
        ("firm_projects_create", {"name": "Website"}, "name: "),
        ("firm_projects_create", {"name": "A", "budget": 1.5}, "budget: Send it as a string"),
        ("firm_projects_edit", {"name": "A"}, "project_id: This is required."),
        ("firm_projects_edit", {"project_id": "Website"}, "project_id: Give an id"),
        ("members_remove", {"user_id": "me"}, "user_id: Give an id"),
        (listing, {"state": "done"}, "There is no argument state. It takes: status, is_open"),
        (listing, {"status": []}, "status: Give at least one value"),
        (listing, {"status": {"is": "done"}}, "status: Input should be"),
        (listing, {"limit": 101}, "limit: Input should be less than or equal to 100"),
        (listing, {"q": "a\0b"}, "q: This contains a control character."),
    ]:
        assert words in helper.refusal(tool, **arguments), (tool, arguments)


@pytest.mark.only_on("sqlite")
def test_an_argument_cannot_lead_to_another_route(helper):
    assert helper.call("odd_say", path_word="a?b#ü %41", word="c")["words"] == "a?b#ü %41 c"
    for word in ("secret", "../say/secret", "a/b"):
        assert "no such thing" in helper.refusal("odd_say", path_word=word, word="c")


@pytest.mark.only_on("sqlite")
def test_lists_are_paged(helper, monkeypatch):
    for name in "ABC":
        helper.call("firm_projects_create", name=name)
    first = helper.call("firm_projects_index", limit=2)
    (last,) = helper.call("firm_projects_index", limit=2, cursor=first["next_cursor"])["items"]
    assert last["name"] == "A"

    every = list(helper.tools())
    monkeypatch.setattr(_mcp, "TOOLS_ON_A_PAGE", 4)
    pages = [helper.send("tools/list").json["result"]]
    while cursor := pages[-1].get("nextCursor"):
        pages.append(helper.send("tools/list", cursor=cursor).json["result"])
    assert len(pages) > 2
    assert [tool["name"] for page in pages for tool in page["tools"]] == every


@pytest.mark.only_on("sqlite")
def test_results_are_bounded(helper):
    assert helper.call("odd_large", limit=results.MAX_JSON_BYTES - 20)
    assert "fewer rows with limit" in helper.refusal("odd_large", limit=results.MAX_JSON_BYTES)
    assert "do not repeat it" in helper.refusal("odd_large_post", limit=results.MAX_JSON_BYTES)
    (content,) = helper.result("odd_file", limit=3)["content"]
    assert b64decode(content["resource"]["blob"]) == b"xxx"
    assert "larger than 1000 KB" in helper.refusal("odd_file", limit=results.MAX_FILE_BYTES + 1)


def test_a_file_goes_up_and_comes_down(member):
    pixel = pytest.importorskip("app.blueprints.gallery.services").ONE_PIXEL
    helper = assistant_of(member)
    encoded = b64encode(pixel).decode()
    image = helper.call("gallery_upload", file_name="Grüße.png", file_base64=encoded)
    assert image["name"].startswith("Grüße")
    (content,) = helper.result("gallery_download", image_id=image["id"])["content"]
    assert content["type"] == "image"
    assert b64decode(content["data"])[:4] == pixel[:4]
    assert "not base64" in helper.refusal("gallery_upload", file_name="a.png", file_base64="ü")
    assert helper.result("gallery_delete", image_id=image["id"])["content"][0]["text"] == "Done."


def test_tools_and_the_api_share_one_rate_limit(app, member, api):
    helper = assistant_of(member)
    program = api(member)
    app.config["API_REQUESTS_PER_MINUTE"] = 2
    assert program.get(ACME_API).status == 200
    helper.call("members_index")
    assert "Try again in a minute" in helper.refusal("members_index")
    assert program.get(ACME_API).status == 429
    assert int(helper.send("tools/list").headers["Retry-After"]) > 0


def test_a_token_opens_the_one_organization_of_someone_who_has_two(app, member, outsider, globex):
    db.session.close()
    both = signed_in(app, join(globex, member.user, "admin"))
    helper = assistant_of(both, organization="globex")
    assert [each["slug"] for each in helper.call("organizations_index")["items"]] == ["globex"]
    emails = {each["email"] for each in helper.call("members_index")["items"]}
    assert emails == {"member@example.com", "outsider@example.com"}
