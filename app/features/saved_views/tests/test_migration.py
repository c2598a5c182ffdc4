"""Migration 0024 keeps custom roles able to give the built-in roles that they could give before."""

from app.domain import organizations
from app.domain.organizations import roles
from app.tenancy import organization_scope
from app.tenancy.permissions import BUILT_IN_ROLES
from tests.support.cast import SYSTEM, account
from tests.support.databases import migrated_again


def as_before(role):
    return {name for name in BUILT_IN_ROLES[role].permissions if "saved_views:" not in name}


def test_a_role_that_covered_a_built_in_one_still_does(environ):
    ids = []

    def fill(name):
        ids.append(organizations.create(account("owner"), name).id)
        with organization_scope(ids[-1]):
            roles.create(SYSTEM, "Recruiter", as_before("member") | {"members:invite"})
            roles.create(SYSTEM, "Deputy", as_before("admin"))
            roles.create(SYSTEM, "Auditor", {"audit:view"})

    with migrated_again(environ, "0023", fill), organization_scope(ids[-1]):
        assert roles.held_as("Recruiter").covers(BUILT_IN_ROLES["member"])
        assert "saved_views:manage" not in roles.held_as("Recruiter").permissions
        assert roles.held_as("Deputy").covers(BUILT_IN_ROLES["admin"])
        assert roles.held_as("Auditor").permissions == {"audit:view"}
