"""Gives scim2-server the organization's people and groups, and passes its changes to the rules."""

import json
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from uuid import UUID

import scim2_models
from scim2_models import (
    Group,
    GroupMember,
    InvalidValueException,
    Meta,
    NotFoundException,
    Resource,
    ResourceType,
    ResponseParameters,
    ScimFilter,
    SearchRequest,
    TooManyException,
)
from scim2_models.path import CompareOperator, Comparison, LogicalExpr, LogicalOperator
from scim2_server.storage import ScimStorage, SearchPage
from sqlalchemy import ColumnElement, Select, false, func, select

from app.domain.operations import exclusively
from app.features.scim.models import ScimGroup, ScimUser
from app.features.scim.services import directories, groups, names, people
from app.models import db

MAX_PERSON_BYTES = 20_000
MAX_SCANNED = 2000  # rows, for a filter that no column can answer

Row = ScimUser | ScimGroup
Excluded = ResponseParameters[Any] | None


class Email(scim2_models.Email):
    value: str | None = None  # one odd address must not get a deactivation refused


class User(scim2_models.User):  # type: ignore[type-arg]
    emails: list[Email] | None = None  # type: ignore[assignment]


class Storage(ScimStorage):
    """The methods are scim2-server's. It makes each request's calls inside one `operation`."""

    def __init__(self, is_reading: bool) -> None:
        self.is_reading = is_reading

    def operation(self) -> AbstractContextManager[Any]:
        return nullcontext() if self.is_reading else exclusively(directories.PROVIDER)

    def get(
        self, resource_type: ResourceType, resource_id: str, *, response_parameters: Excluded = None
    ) -> Resource[Any]:
        return describe(find(resource_type, resource_id), _wants_members(response_parameters))

    def search(
        self,
        resource_types: list[ResourceType],
        search_request: SearchRequest[Any],
        *,
        position: Any = None,
    ) -> SearchPage:
        queries = [_candidates(_model_of(each), search_request.filter) for each in resource_types]
        skipped = search_request.start_index_0 or 0
        wanted = search_request.count or 0
        if search_request.filter is not None:
            found = [each for query in queries for each in _matching(query, search_request)]
            return SearchPage(len(found), found[skipped : skipped + wanted])

        page = SearchPage(0, [])
        total = 0
        for query in queries:  # a search at the root has the people, and then the groups
            count = _count(query)
            if skipped < total + count:
                rest = query.offset(max(0, skipped - total)).limit(wanted - len(page.resources))
                with_members = _wants_members(search_request)
                page.resources += [describe(row, with_members) for row in db.session.scalars(rest)]
            total += count
        page.total = total
        return page

    def create(self, resource_type: ResourceType, resource: Resource[Any]) -> Resource[Any]:
        return describe(_save(None, resource))

    def update(
        self, resource_type: ResourceType, resource: Resource[Any], **_version: str | None
    ) -> Resource[Any]:
        return describe(_save(find(resource_type, str(resource.id)), resource))

    def delete(self, resource_type: ResourceType, resource_id: str, **_version: str | None) -> None:
        row = find(resource_type, resource_id)
        if isinstance(row, ScimUser):
            people.delete(row)
        else:
            groups.delete(row)


def _model_of(resource_type: ResourceType) -> type[Row]:
    return ScimUser if resource_type.name == "User" else ScimGroup


def find(resource_type: ResourceType, resource_id: str) -> Row:
    row_id = _as_id(resource_id)
    row: Any = db.session.get(_model_of(resource_type), row_id) if row_id else None
    if row is None:
        raise NotFoundException(detail=f"There is no {resource_type.name} with this id.")
    found: Row = row
    return found


def _as_id(text: object) -> UUID | None:
    try:
        return UUID(str(text))
    except ValueError:
        return None


def _save(row: Any, resource: Any) -> Row:
    if isinstance(resource, User):
        return people.save(row, _person_in(resource))
    ids = ids_of(resource.members or [])
    return groups.save(row, resource.display_name or "", resource.external_id, ids)


def ids_of(members: list[Any]) -> set[UUID]:
    """Return the ids in a list of members, each of which is a model or what was sent."""
    values = [
        each.get("value") if isinstance(each, dict) else getattr(each, "value", None)
        for each in members
    ]
    if None in values:
        raise InvalidValueException(detail="Each member needs a value, which is a user's id.")
    return {found for value in values if (found := _as_id(value))}


def _person_in(user: User) -> people.Person:
    attributes = user.model_dump(scim_ctx=None, mode="json", by_alias=True, exclude_none=True)
    for name in ("id", "meta", "password", "groups"):
        attributes.pop(name, None)
    if len(json.dumps(attributes)) > MAX_PERSON_BYTES:
        raise InvalidValueException(detail=f"The limit for a user is {MAX_PERSON_BYTES:,} bytes.")
    emails = sorted(user.emails or [], key=lambda each: (not each.primary, each.type != "work"))
    parts = [user.name.given_name, user.name.family_name] if user.name else []
    return people.Person(
        user_name=user.user_name or "",
        external_id=user.external_id,
        full_name=user.display_name or " ".join(filter(None, parts)),
        main_email=(emails[0].value or "") if emails else "",
        is_active=user.active,
        attributes=attributes,
    )


def describe(row: Row, with_members: bool = True) -> Resource[Any]:
    resource: Resource[Any]
    if isinstance(row, ScimUser):
        resource = User.model_validate(row.attributes)
    else:
        ids = groups.people_in(row) if with_members else []
        members = [_as_member(each) for each in ids]
        resource = Group(
            display_name=row.name, external_id=row.external_id, members=members or None
        )
    resource.id = str(row.id)
    kind = "User" if isinstance(row, ScimUser) else "Group"
    resource.meta = Meta(resource_type=kind, created=row.created_at, last_modified=row.updated_at)
    return resource


def _as_member(person_id: UUID) -> GroupMember:
    return GroupMember.model_validate(
        {"value": str(person_id), "$ref": f"Users/{person_id}", "type": "User"}
    )


def _wants_members(asked: Any) -> bool:
    """Entra always leaves them out, which spares reading a large group."""
    excluded = asked.excluded_attributes if asked else None
    return "members" not in [str(path).lower() for path in excluded or []]


def _candidates(model: type[Row], wanted: ScimFilter[Any] | None) -> Select[Any]:
    """Select the rows that may match. The filter itself then has the last word on each."""
    conditions = _conditions(model, wanted.ast) if wanted is not None else []
    return select(model).where(*conditions).order_by(model.created_at, model.id)


def _conditions(model: type[Row], node: object) -> list[ColumnElement[bool]]:
    """Turn the lookups that providers make into conditions on columns."""
    if isinstance(node, LogicalExpr) and node.op == LogicalOperator.and_:
        return [each for term in node.terms for each in _conditions(model, term)]
    if not (isinstance(node, Comparison) and node.op == CompareOperator.eq):
        return []
    value = str(node.value)
    by_attribute = {
        "username" if model is ScimUser else "displayname": model.folded_name == value.casefold(),
        "externalid": model.external_id == value,
        "id": model.id == _as_id(value),
    }
    condition = by_attribute.get(str(node.attr_path).lower())
    if condition is None or not isinstance(node.value, str):
        return []
    return [condition if names.could_be_stored(value) else false()]


def _matching(query: Select[Any], asked: Any) -> list[Resource[Any]]:
    if _count(query) > MAX_SCANNED:
        raise TooManyException(detail="Filter by userName, displayName, externalId or id, with eq.")
    with_members = _wants_members(asked) or "members" in str(asked.filter).lower()
    described = (describe(row, with_members) for row in db.session.scalars(query).all())
    return [resource for resource in described if asked.filter.match(resource)]


def _count(query: Select[Any]) -> int:
    counting = query.with_only_columns(func.count(), maintain_column_froms=True).order_by(None)
    return int(db.session.scalars(counting).one())
