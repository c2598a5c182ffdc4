"""Finds the parts of a resource that name its fields, wherever the owner has put them."""

from typing import NamedTuple, Self

import libcst as cst

from app.models import Base, TenantModel, fields
from devtools.field import syntax
from devtools.field.draft import Draft, has_word
from devtools.field.edits import Edit
from devtools.field.reading.files import Product, is_the_owners, path_of
from devtools.field.reading.inference import Readers
from devtools.field.reading.meanings import Meaning, Shape
from devtools.field.syntax import Tree, last_name
from devtools.generate import existing
from devtools.generate.spec import CannotGenerate, Field

# The base classes of a model's form and schemas, by how the generator ends their names.
BASES = {
    "Form": {"Form", "LineForm"},
    "In": {"Input", "LineInput"},
    "Out": {"Output"},
    "Query": {"Filters"},
}
# The generated file of each job. An older resource has its code in these folders instead.
LAYERS = {"services": "app/domain/", "api": "app/blueprints/api/", "views": "app/blueprints/"}


class Found(NamedTuple):
    """A class, as the draft has it now. An edit of its file outdates it."""

    path: str
    tree: Tree
    node: cst.ClassDef

    @property
    def members(self) -> set[str]:
        return {syntax.defined_name(statement) for statement in self.node.body.body}


class Places:
    def __init__(self, model: type[TenantModel], draft: Draft) -> None:
        if not is_the_owners(model):
            raise CannotGenerate(
                f"{model.__name__} is the kit's own, and its updates change it. Keep your fields "
                f"in a resource of your own, with a ref({model.__name__})?."
            )
        self.model = model
        self.draft = draft
        self.resource = existing.resource_of(model)
        self.product = Product(draft, model)
        self.readers = Readers(self.product)
        self.path = path_of(model)

    @classmethod
    def of(cls, name: str) -> Self:
        """Find the model of this name in the project itself."""
        models = {mapper.class_.__name__: mapper.class_ for mapper in Base.registry.mappers}
        model = models.get(name)
        if model and (issubclass(model, TenantModel) or not is_the_owners(model)):
            return cls(model, Draft())
        allowed = [each for each, model in existing.tenant_models().items() if is_the_owners(model)]
        listed = ", ".join(sorted(allowed)) or "none yet"
        raise CannotGenerate(f"{name} is none of the product's tenant models. It has: {listed}.")

    def field(self, name: str) -> Field:
        """Return the field of this name, which may also be that of its column."""
        resource = self.resource
        for field in resource.fields_with_parent:
            if name not in (field.name, field.column, field.stored_column):
                continue
            if resource.is_lines and field is resource.parent:
                raise CannotGenerate(f"Every line needs {field.name}, under that name.")
            if not {field.name, field.column, field.stored_column} & self.model_class().members:
                raise CannotGenerate(
                    f"{resource.model} inherits {field.name}, as other models may. Change it by "
                    "hand where it is declared, and run `flask db migrate`, which asks the rest."
                )
            return field
        if hasattr(self.model, name):
            raise CannotGenerate(
                f"{resource.model}.{name} is no field of its own. If your code defines it, change "
                "it there."
            )
        listed = ", ".join(field.name for field in resource.fields)
        raise CannotGenerate(f"{resource.model} has no field {name}. It has: {listed}.")

    def totals_on_parent(self, field: Field) -> list[fields.Field]:
        """Return the totals that the model's parent has of this field."""
        parent = self.resource.parent
        model = fields.get(self.model, parent.name).target if parent else None
        if model is None or not is_the_owners(model):
            return []
        summed = f"{self.resource.plural}.{field.name}"
        return [each for each in fields.of(model).values() if each.total_of == summed]

    def model_class(self) -> Found:
        tree = self.draft.tree(self.path)
        for node in tree.every(cst.ClassDef):
            if node.name.value == self.resource.model:
                return Found(self.path, tree, node)
        raise CannotGenerate(
            f"{self.path} has no `class {self.resource.model}`. Change the model by hand, and run "
            "`flask db migrate`."
        )

    def classes(self, ending: str) -> list[Found]:
        """Return the model's forms, or its schemas of one kind."""
        found = []
        for path in self.files_with(self.resource.model):
            reader = self.readers.of(path)
            for node in reader.tree.every(cst.ClassDef):
                is_of_the_kind = BASES[ending] & {last_name(base.value) for base in node.bases}
                is_named_so = node.name.value == self.resource.model + ending
                is_ours = reader.of_class(node) == Meaning(Shape.FORM, self.model)
                if is_ours and (is_of_the_kind or is_named_so):
                    found.append(Found(path, reader.tree, node))
        return found

    def main_class(self, ending: str) -> Found | None:
        """Return the one that was generated. Under another name, it has to be the only one."""
        found = self.classes(ending)
        named = [each for each in found if each.node.name.value == self.resource.model + ending]
        candidates = named or found
        return candidates[0] if len(candidates) == 1 else None

    def files_with(self, *words: str) -> list[str]:
        """Return those of the resource's Python files that have one of these words."""
        own = self.product.code_of(self.model)
        return [path for path in own if has_word(self.draft.read(path), words)]

    def file_for(self, job: str) -> str | None:
        """Return the resource's "services", "views" or "api", which may have become a package."""
        found = [path for path in self.product.code_of(self.model) if self.job_of(path) == job]
        with_edit = [path for path in found if self.draft.tree(path).defined("edit")]
        return next(iter(with_edit or found), None)

    def job_of(self, path: str) -> str:
        for job, folder in LAYERS.items():
            if path.startswith(folder):
                return job
        return "".join(path.removesuffix(".py").split("/")[3:4])  # app/product/NAME/views

    def page(self, name: str) -> str | None:
        """Return the resource's template of this name, such as "form.html"."""
        ending = f"/templates/{self.resource.plural}/{name}"
        return next((path for path in self.product.templates if path.endswith(ending)), None)

    @property
    def row(self) -> str:
        """The variable that holds a row. The generator writes `the_request` for a Request."""
        taken = f"the_{self.resource.singular}"
        return taken if self.files_with(taken) else self.resource.singular

    def free_name(self, holder: Found, name: str) -> None:
        """Make way for a member that would hide something which its class uses, such as `date`."""
        variables = self.readers.of(holder.path).variables
        made = []
        for node in holder.tree.every(cst.Name, holder.node):
            is_read = node.value == name and variables.is_variable(node)
            if not is_read or variables.binder(node) or holder.tree.enclosing(node, cst.Lambda):
                continue
            if holder.tree.enclosing(node, cst.IndentedBlock) is not holder.node.body:
                continue  # A method's body does not see the class's members.
            if name in ("date", "datetime", "time"):
                made.append(Edit(*holder.tree.span(node), f"dt.{name}"))
            else:
                advice = f"The field {name} would hide this {name}. Give this one another name."
                self.draft.refuse(holder.path, node, advice)
        if made:
            self.draft.edit(holder.path, made, ["import datetime as dt"])
