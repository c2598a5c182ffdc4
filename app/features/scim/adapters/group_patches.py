"""Applies a PATCH of a group's members to a set of ids.

scim2-server would compare each listed member with each present one, which takes seconds in a large
group. And Entra's removal has "$ref": null, which would match nobody, and leave them their role.
"""

import re
from typing import Any
from uuid import UUID

from scim2_models import PatchOp, PatchOperation, Resource, ResourceType
from scim2_server.conditions import Conditions
from scim2_server.handler import ScimHandler

from app.features.scim.adapters import storage
from app.features.scim.models import ScimGroup
from app.features.scim.services import groups

MEMBERS = re.compile(
    r'(?:urn:ietf:params:scim:schemas:core:2\.0:Group:)?members(?:\[value eq "(?P<id>[^"]*)"\])?',
    re.IGNORECASE,
)


class Handler(ScimHandler):
    def patch_resource(
        self,
        resource_type: ResourceType,
        resource_id: str,
        patch_op: "PatchOp[Any]",
        conditions: Conditions,
    ) -> Resource[Any]:
        row = storage.find(resource_type, resource_id)
        operations = patch_op.operations or []
        if isinstance(row, ScimGroup) and any(map(_is_about_members, operations)):
            ids = set(groups.people_in(row))
            for operation in filter(_is_about_members, operations):
                _apply(operation, ids)
            groups.set_people(row, ids)
            others = [each for each in operations if not _is_about_members(each)]
            if not others:
                return storage.describe(row, with_members=False)
            patch_op.operations = others
        return super().patch_resource(resource_type, resource_id, patch_op, conditions)


def _is_about_members(operation: "PatchOperation[Any]") -> bool:
    path = MEMBERS.fullmatch(str(operation.path))
    return bool(path and (path["id"] is None or operation.op == PatchOperation.Op.remove))


def _apply(operation: "PatchOperation[Any]", ids: set[UUID]) -> None:
    path = MEMBERS.fullmatch(str(operation.path))
    given = {"value": path["id"]} if path and path["id"] is not None else operation.value
    listed = given if isinstance(given, list) else [given]
    named = storage.ids_of([each for each in listed if each is not None])
    is_removal = operation.op == PatchOperation.Op.remove
    if operation.op == PatchOperation.Op.replace_ or (is_removal and given is None):
        ids.clear()
    if is_removal:
        ids -= named
    else:
        ids |= named
