import pytest

from app.models import Credentials, Membership, Organization, User, UserSession, now
from tests.support.cast import ACME, GLOBEX, join
from tests.support.client import PASSWORD, Client
from tests.support.databases import at_once, change, count, rows

ANN = {"email": "ann@example.com", "password": PASSWORD, "organization_name": "Ann's Bakery"}


def sign_up(client, **changes):
    return client.get("/auth/signup").submit("Create account", **ANN | changes)


def test_signing_up_makes_an_organization_and_its_owner(visitor):
    page = sign_up(visitor, name="Ann Lee")
    assert page.path == "/organizations/anns-bakery/dashboard"
    assert [(m.user.name, m.role) for m in rows(Membership)] == [("Ann Lee", "owner")]


def test_a_refused_sign_up_shows_every_error_and_keeps_the_input(visitor):
    page = sign_up(visitor, email="ann", password="short", name="Ann", organization_name=" ")
    assert all(page.error(field) for field in ("email", "password", "organization_name"))
    assert (page.value("email"), page.value("name"), page.value("password")) == ("ann", "Ann", "")
    assert count(User) == 0


@pytest.mark.parametrize("field", ["name", "email", "organization_name"])
@pytest.mark.parametrize("value", ["x" * 500, "a\0b"], ids=["long", "nul"])
def test_text_that_a_database_could_not_store_gets_a_field_error(visitor, field, value):
    page = sign_up(visitor, **{field: value})
    assert (page.status, bool(page.error(field)), count(User)) == (200, True, 0)


def test_an_address_is_one_account_however_it_is_typed(app, visitor):
    sign_up(visitor, email=" Ann@Example.COM ")
    assert Client(app).sign_in("ANN@example.com").path.endswith("/dashboard")
    assert [user.email for user in rows(User)] == ["ann@example.com"]


def test_two_sign_ups_at_once_make_one_account(app):
    pages = at_once(*[lambda: sign_up(Client(app))] * 3)
    assert [page.status for page in pages] == [200] * 3
    assert (count(User), count(Organization)) == (1, 1)


def test_a_wrong_password_and_an_unknown_address_get_the_same_answer(visitor, acme):
    wrong, unknown = visitor.sign_in("owner@example.com", "nope"), visitor.sign_in("x@example.com")
    assert wrong.texts(".notice") == unknown.texts(".notice") != []
    assert not visitor.is_signed_in


@pytest.mark.parametrize(
    "destination",
    ["https://example.org/", "//example.org", "/\\example.org", "/\t/example.org", "javascript:1"],
)
def test_next_never_leads_off_the_site(visitor, acme, destination):
    fields = {"email": "owner@example.com", "password": PASSWORD}
    page = visitor.post("/auth/signin", fields, query_string={"next": destination}, follow=False)
    assert page.headers["Location"] == f"{ACME}/dashboard"


def test_sign_in_lands_in_the_organization_last_visited(owner, globex):
    join(globex, owner.user, "viewer")
    owner.get(f"{GLOBEX}/members").submit("Sign out")
    assert owner.sign_in(owner.user.email).path == f"{GLOBEX}/dashboard"


def test_signing_out_takes_a_post_and_ends_the_session_for_a_copied_cookie_too(app, owner):
    copy = Client(app)
    copy.http.set_cookie("session", owner.http.get_cookie("session").value)
    assert owner.get("/auth/signout").status == 405
    assert copy.is_signed_in
    owner.post("/auth/signout")
    assert not owner.is_signed_in
    assert not copy.is_signed_in


def test_a_session_lasts_thirty_days_and_its_token_is_stored_hashed(owner):
    (session,) = rows(UserSession)
    with owner.http.session_transaction() as cookie:
        assert cookie["_user_id"] not in repr(vars(session))
    assert round((session.expires_at - now()).total_seconds() / 86400) == 30
    change(UserSession, expires_at=now())
    assert not owner.is_signed_in


def test_a_long_user_agent_is_cut_to_fit(visitor, acme):
    visitor.http.environ_base["HTTP_USER_AGENT"] = "x" * 300
    visitor.sign_in("owner@example.com")
    assert [len(session.user_agent) for session in rows(UserSession)] == [255]


def test_a_password_is_argon2id_and_useless_without_the_pepper(app, visitor, acme):
    assert all("$argon2id$" in row.password_hash for row in rows(Credentials))
    app.config["DATA_KEYS"] = ["another key"]
    visitor.sign_in("owner@example.com")
    assert not visitor.is_signed_in


def test_rotating_the_secret_key_locks_nobody_out(app, owner):
    app.config["SECRET_KEY"] = "rotated"
    assert not owner.is_signed_in
    owner.sign_in(owner.user.email)
    assert owner.is_signed_in
