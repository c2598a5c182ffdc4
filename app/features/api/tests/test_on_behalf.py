"""A task can work for an organization's key, until that is revoked."""

import pytest

from app.domain import on_behalf
from app.features.api.services import api_keys, key_roles
from app.tenancy import organization_scope
from tests.support.cast import account, actor


def test_a_revoked_key_has_no_more_work_done(acme):
    owner = actor(account("owner"), acme)
    with organization_scope(acme.id):
        api_keys.create_for_organization(owner, "Robot", "member", None)
        (key,) = api_keys.of_organization()
        remembered = on_behalf.remember(key_roles.actor_for(key))
        with on_behalf.of(remembered) as acting:
            assert acting.role.name == "member"

        api_keys.revoke_for_organization(owner, key.id)
        with pytest.raises(on_behalf.NoLongerAllowed, match="Robot"), on_behalf.of(remembered):
            pass
