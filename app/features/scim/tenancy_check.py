"""Gives `flask tenancy check` each organization's token, and rows that a provider could send."""

from datetime import timedelta

from sqlalchemy import update

from app.domain import samples
from app.features.scim.models import ScimDirectory, ScimGroup, ScimUser
from app.features.scim.services import directories
from app.features.scim.views.bearers import BLUEPRINT
from app.models import db, now
from app.tenancy import Actor, hints
from app.tenancy.permissions import MEMBER, VIEWER

hints.register_access_table(ScimDirectory)


def _make_token() -> hints.Headers:
    token = directories.make_token(Actor.system("check"), VIEWER)
    # Otherwise noting a use would look like the view's own write.
    db.session.execute(update(ScimDirectory).values(last_used_at=now() + timedelta(days=1)))
    return {"Authorization": f"Bearer {token}"}


hints.register_blueprint_credentials(BLUEPRINT, _make_token)


@samples.adjust(ScimDirectory)
@samples.adjust(ScimGroup)
def _give_a_real_role(values: samples.Values, source: samples.Samples) -> None:
    values["role"] = MEMBER


@samples.adjust(ScimUser)
def _describe_the_person(values: samples.Values, source: samples.Samples) -> None:
    values["attributes"] = {"userName": values["name"]}
    values["email"] = f"{source.text()}@example.com"
