"""Every role against every guarded route. Both are read from the app, so yours are covered too."""

from urllib.parse import urlsplit
from uuid import uuid4

import pytest

from app.discovery import feature_exists
from app.domain.organizations import roles
from app.tenancy import Actor, organization_scope, visibility
from app.tenancy.access import access_of, is_for_guests
from app.tenancy.permissions import BUILT_IN_ROLES, GUEST, PERMISSION_NAMES, PERMISSIONS
from tests.support.cast import ACME, account, join, signed_in
from tests.support.journeys import invite

# The built-in roles, and for each permission a custom role that holds it alone. Of a resource, it
# holds `:view` too, since an import or a trash is closed to whoever may not see the list.
HELD = {name: role.permissions for name, role in BUILT_IN_ROLES.items()}
for name in (permission.name for permission in PERMISSIONS):
    HELD[name] = {name, f"{name.partition(':')[0]}:view"} & PERMISSION_NAMES


@pytest.fixture(params=HELD)
def holder(request, app, acme):
    role = request.param
    held = HELD[role]
    if role == "org:export":  # an export has every row, so it is for those who see them all
        held = held | set(visibility.needed_permissions())
    if role not in BUILT_IN_ROLES:
        with organization_scope(acme.id):
            role = roles.create(Actor.system("a test"), "Custom", held).name
    client = signed_in(app, join(acme, account("holder"), role))
    client.permissions = held
    client.is_guest = role == GUEST
    return client


def test_a_guarded_route_opens_to_the_roles_that_hold_its_permission(app, holder, request):
    headers = {"X-CSRFToken": holder.csrf()}
    if feature_exists("api"):
        program = request.getfixturevalue("api")(holder)
        headers["Authorization"] = f"Bearer {program.key}"
    wrong = []
    guarded = [rule for rule in app.url_map.iter_rules() if access_of(app, rule).permissions]
    guarded.sort(key=lambda rule: rule.endpoint == "api_organizations.delete")  # it really does
    for rule in guarded:
        values = {
            name: {"state": "on", "kind": "csv"}.get(name, uuid4()) for name in rule.arguments
        }
        values["organization_slug"] = "acme"
        allowed = not holder.permissions.isdisjoint(access_of(app, rule).permissions)
        if holder.is_guest and not is_for_guests(app.view_functions[rule.endpoint]):
            allowed = False
        for method in rule.methods - {"HEAD", "OPTIONS"}:
            url = app.url_map.bind("").build(rule.endpoint, values, method)
            page = holder.open(method, url, headers=headers, follow=False)
            if (page.status != 403) != allowed or page.status >= 500:
                wrong.append((method, rule.rule, page.status))
    assert len(guarded) > 15
    assert wrong == []


@pytest.mark.only_on("sqlite")
def test_no_link_or_button_leads_to_a_refusal(app, holder, owner):
    invite(owner)
    routes = app.url_map.bind("")
    to_visit = [f"{ACME}/dashboard"]
    seen = set()
    while to_visit:
        page = holder.get(to_visit.pop())
        assert page.status == 200, page
        for form in page.tree.css(f'form[method=post][action^="{ACME}"]'):
            rule, _ = routes.match(form.attrs["action"], "POST", return_rule=True)
            needed = access_of(app, rule)
            assert not needed.permissions or holder.permissions & set(needed.permissions), rule
        for link in page.tree.css(f'a[href^="{ACME}"]'):
            path = urlsplit(link.attrs["href"]).path
            if (endpoint := routes.match(path)[0]) not in seen:
                seen.add(endpoint)
                to_visit.append(path)
    assert ("members.leave" if holder.is_guest else "roles.index") in seen
