"""Describes the models that the app has already, in the generator's terms."""

from importlib import import_module

from app import discovery, models
from app.domain.text import snake_case
from app.models import Base, TenantModel, fields, references
from app.tenancy.permissions import PERMISSION_NAMES
from devtools.generate import sharing
from devtools.generate.spec import CannotGenerate, Field, Resource, Step, Target

# No reference may point to these, since its select field would list their rows to members who may
# not see them. Any other model says the same of itself with `__restricted__ = True`.
RESTRICTED_MODELS = {
    "AuditEvent", "CustomRole", "DataExport", "FlagOverride", "Invitation", "SecretLink",
}  # fmt: skip


def tenant_models() -> dict[str, type[TenantModel]]:
    """Return the tenant models that a product may build on, by their names."""
    found = {}
    for mapper in Base.registry.mappers:
        model = mapper.class_
        is_restricted = getattr(model, "__restricted__", model.__name__ in RESTRICTED_MODELS)
        if issubclass(model, TenantModel) and model.metadata is Base.metadata and not is_restricted:
            found[model.__name__] = model
    return found


def find_model(name: str) -> type[TenantModel]:
    allowed = tenant_models()
    if name not in allowed:
        raise CannotGenerate(f"{name} is none of these tenant models: {_listed(allowed)}.")
    return allowed[name]


def find_target(name: str) -> Target:
    """Return the model of this name, or raise if no other may refer to it."""
    allowed = tenant_models()
    if name not in allowed:
        raise CannotGenerate(
            f"{name} is none of these tenant models: {_listed(allowed)}. "
            "For a person, write ref(Membership)?."
        )
    line_of = fields.parent_of_line(allowed[name])
    if line_of and line_of.target:
        parent = line_of.target.__name__
        raise CannotGenerate(f"{name} holds the lines of {parent}. Write {parent} in its place.")
    return target_of(allowed[name])


def target_of(model: type[TenantModel]) -> Target:
    """Work out where to import a model from: the core, a feature, or a module of the product."""
    target = Target(model.__name__, model.__tablename__, model.__module__)
    if target.model in models.__all__:
        return target._replace(module="app.models")
    for folder in discovery.folders():
        is_in_folder = target.module.startswith(f"{folder.package}.")
        if is_in_folder and folder.path.parent != discovery.PRODUCT:
            is_exported = hasattr(import_module(folder.package), target.model)
            module = folder.package if is_exported else target.module
            return target._replace(module=module, feature=folder.name)
    return target


def resource_of(model: type[TenantModel]) -> Resource:
    """Describe a model as if it were being generated. Its defaults and bounds are left out."""
    table = references.table_of(model)
    parents = [each.column.name for each in references.of(table) if each.cascades]
    parent = None
    own = []
    for declared in fields.of(model).values():
        field = _field_of(declared)
        if parent is None and declared.attribute in parents and not field.refers_to_own_model:
            parent = field
        elif field.name != "created_at":
            own.append(field)
    return Resource(
        model.__name__,
        snake_case(model.__name__),
        model.__tablename__,
        article="an" if model.__name__[0] in "AEIO" else "a",
        fields=own,
        parent=parent,
        is_lines=fields.parent_of_line(model) is not None,
        module=model.__module__,
        has_view_permission=f"{table.name}:view" in PERMISSION_NAMES,
        is_for_guests=sharing.has_guest_page(table.name),
    )


def _field_of(declared: fields.Field) -> Field:
    field_type = declared.kind
    optional = not declared.required and declared.kind not in ("bool", "refs", "lines")
    if declared.is_computed:
        field_type = "sum" if declared.total_of else "computed"
        optional = "None" in str(declared.model.__annotations__.get(declared.name))
    has_target = declared.target and declared.kind in ("ref", "refs", "lines")
    workflow = fields.workflows(declared.model).get(declared.name)
    steps = []
    for start, ends in workflow.steps.items() if workflow else ():
        steps += [Step(start, end) for end in ends]
    return Field(
        declared.name,
        field_type,
        optional,
        unique=declared.unique and declared.kind != "sequence",
        max_length=declared.max_length if declared.kind == "string" else None,
        choices=declared.choices,
        steps=tuple(steps),
        locked=tuple(workflow.locked) if workflow else (),
        target=target_of(declared.target) if declared.target and has_target else None,
        refers_to_own_model=declared.target is declared.model,
        singular=declared.attribute.removesuffix("_ids") if declared.kind == "refs" else "",
        summed=declared.total_of,
        result=declared.kind if declared.is_computed else "",
    )


def _listed(allowed: dict[str, type[TenantModel]]) -> str:
    return ", ".join(sorted(allowed))
