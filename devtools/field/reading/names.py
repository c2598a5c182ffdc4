"""Says whose field a string or a keyword names, going by what the code does with it."""

import libcst as cst

from app.domain.text import snake_case
from devtools.field.draft import has_word
from devtools.field.reading.files import is_test
from devtools.field.reading.inference import Reader
from devtools.field.reading.meanings import OTHER, UNKNOWN, Catalog, Meaning, Model, Shape, agreed
from devtools.field.syntax import (
    called,
    defined_name,
    keyword_of,
    positional,
    receiver,
    text_of,
)

# These take the names of fields, after something that says whose.
TAKE_NAMES = {
    "with_fields", "add_related", "RowList", "Latest", "getattr", "setattr", "hasattr", "figure",
    "value", "get", "of", "record", "render_template", "refresh", "expire", "flag_modified",
    "add_resource",
}  # fmt: skip
# These take fields as keywords.
TAKE_KEYWORDS = {
    "filter_by", "values", "update", "has", "any", "dict", "sample", "rows", "count", "change",
}  # fmt: skip
# A string that is given to one of these is text, or names something other than a field.
TAKE_TEXT = {
    "_", "ngettext", "pgettext", "literal", "flash", "print", "add_section", "permission", "action",
    "argument", "send", "info", "warning", "error", "debug", "label", "in_", "not_in", "join",
    "startswith", "endswith", "parametrize", "Blueprint", "organization_blueprint", "api_blueprint",
    "add_to_section", "beside_others",
}  # fmt: skip
# In a test, these take what a form or an endpoint does.
TAKE_INPUT = {"submit", "post", "patch", "error", "value"}
# These declare a widget of the resource that is their second argument.
WIDGETS = ("add_figure", "add_breakdown", "add_chart")
NAME_LISTS = ("COLUMNS", "FACTS", "WRITABLE", "READABLE")
VIEWS_WITH_FILTERS = ("index", "export", "new")


def of_string(reader: Reader, node: cst.CSTNode, word: str) -> Meaning:
    """Return whose field a string names: OTHER if it names none, and UNKNOWN if it may."""
    tree = reader.tree
    parent = tree.parent(node)
    if tree.enclosing(node, cst.Annotation) or isinstance(parent, cst.Expr | cst.MatchValue):
        return OTHER
    call = tree.enclosing(node, cst.Call)
    if call and called(call) in WIDGETS:
        return _of_widget(reader, call, node)
    if call and called(call) == "VisibleTo" and (model := _class_around(reader, call)):
        is_a_way = isinstance(parent, cst.Arg) and parent.keyword is None
        return reader.of_class(model).to(Shape.VALUES) if is_a_way else OTHER
    match parent:
        case cst.Index() if subscript := tree.enclosing(parent, cst.Subscript):
            return reader.meaning(subscript.value)
        case cst.DictElement(key=key) if key is node:
            return _of_key(reader, parent, word)
        case cst.DictElement():
            return OTHER
        case cst.Comparison(comparisons=[cst.ComparisonTarget(operator=cst.In() | cst.NotIn())]):
            return _of_container(reader, parent.comparisons[0].comparator, word)

    found = []
    for place in reader.variables.travels(node):
        holder = tree.parent(place)
        if isinstance(place, cst.Arg) and isinstance(holder, cst.Call):
            found.append(_of_argument(reader, holder, place, word))
        elif _is_compared_with_a_value(reader, place):
            found.append(OTHER)
    known = [each.to(Shape.VALUES) for each in found if each.model]
    if known:
        return agreed(known)
    statement = tree.enclosing(node, cst.SimpleStatementLine)
    if statement and defined_name(statement) == "__tablename__":
        return OTHER
    if reader.home and statement and defined_name(statement) in NAME_LISTS:
        return Meaning(Shape.VALUES, reader.home)
    is_an_option = tree.enclosing(node, cst.Arg) and _class_around(reader, node)  # as in steps=
    return OTHER if is_an_option else agreed(found)


def of_keyword(reader: Reader, call: cst.Call, word: str) -> Meaning:
    """Return whose field a keyword argument names."""
    made = reader.meaning(call.func)
    if made.shape in (Shape.MODEL, Shape.FORM):
        return made
    if found := reader.function_of(call):
        parameters = found[1].params
        named = [each.name.value for each in (*parameters.params, *parameters.kwonly_params)]
        if word in named or parameters.star_kwarg is None:
            return OTHER
        return found[0].of_binding(parameters.star_kwarg.name)
    name = called(call)
    if name == "url_for" and call.args:
        return of_endpoint(reader.catalog, reader.home, text_of(call.args[0].value), word)
    if is_test(reader.path) and name in TAKE_INPUT:
        return _of_test(reader, call, word)
    if name not in TAKE_KEYWORDS:
        return OTHER
    if name == "dict":
        copied = _first_with_a_model(reader, call)
        return copied if copied.model else reader.values_in(call)
    holder = receiver(call)
    if holder is None:
        return _first_with_a_model(reader, call)
    is_joined = name == "filter_by" and reader.tree.calls("join", "outerjoin", inside=call)
    return UNKNOWN if is_joined else reader.meaning(holder)  # It filters the table joined last.


def of_endpoint(catalog: Catalog, home: Model | None, endpoint: str, word: str) -> Meaning:
    """Return whose field an argument of `url_for` names. A list's filters are named for fields."""
    table, _, view = endpoint.rpartition(".")
    model = catalog.of_table(table) if table else home
    if model is None or view not in VIEWS_WITH_FILTERS:
        return OTHER
    for key in model.__table__.foreign_key_constraints:
        if key.ondelete and key.info.get("column") == word:
            return OTHER  # A child's URL has its parent's id in the path, under a name of its own.
    return Meaning(Shape.VALUES, model)


def of_context(reader: Reader, node: cst.CSTNode, word: str) -> Meaning:
    """Return which of the models that a function deals with has a field of this name."""
    nearby: list[Meaning] = []
    for function in reader.tree.ancestors(node):
        if isinstance(function, cst.FunctionDef):
            nearby += map(reader.of_binding, reader.variables.bound_in(function))
            nearby.append(reader.returned_by(function))
    models = {each.model for each in nearby if each.model and hasattr(each.model, word)}
    if reader.home and hasattr(reader.home, word) and (reader.home in models or not models):
        return Meaning(Shape.VALUES, reader.home)
    return agreed(Meaning(Shape.VALUES, model) for model in models)


def _of_argument(reader: Reader, call: cst.Call, argument: cst.Arg, word: str) -> Meaning:
    name = called(call)
    keyword = keyword_of(argument)
    index = positional(call).index(argument) if argument in positional(call) else None
    if name == "Refusal":
        return of_context(reader, call, word) if index != 0 else OTHER
    if name == "move":
        return reader.meaning(call.args[0]) if index == 1 else OTHER
    if name == "url_for":
        endpoint = text_of(call.args[0].value)
        is_sorted = keyword == "sort"
        return of_endpoint(reader.catalog, reader.home, endpoint, word) if is_sorted else OTHER
    if is_test(reader.path) and name in TAKE_INPUT:
        return OTHER if keyword else _of_test(reader, call, word)
    if name in TAKE_TEXT or name.endswith("Error"):
        return OTHER
    if holder := _class_around(reader, call):
        return _of_declaration(reader, holder, call, argument)
    if keyword and of_keyword(reader, call, keyword).model:
        return OTHER  # It is a field's value, as in filter_by(status="paid").
    held = reader.meaning(receiver(call))
    if name in ("get", "pop", "setdefault", "order_by") and index == 0 and receiver(call):
        return held
    if name == "render_template" and keyword != "fact_names":
        return UNKNOWN if isinstance(argument.value, cst.List | cst.Tuple | cst.Name) else OTHER
    return _first_with_a_model(reader, call) if name in TAKE_NAMES else UNKNOWN


def _of_widget(reader: Reader, call: cst.Call, node: cst.CSTNode) -> Meaning:
    """A widget names fields as `by`, as `total`, and in the keys of `where`."""
    given = positional(call)
    match reader.tree.parent(node):
        case cst.DictElement(key=key):
            is_a_name = key is node
        case cst.Arg() as argument:
            is_by = called(call) != "add_figure" and argument in given[2:3]
            is_a_name = is_by or keyword_of(argument) in ("by", "total")
        case _:
            is_a_name = False
    if not is_a_name:
        return OTHER
    return reader.meaning(given[1]) if len(given) > 1 else UNKNOWN


def _of_declaration(
    reader: Reader, holder: cst.ClassDef, call: cst.Call, argument: cst.Arg
) -> Meaning:
    """Return whose field a string names in the body of a model, a form or a schema."""
    own = reader.of_class(holder)
    keyword = keyword_of(argument)
    if keyword == "back_populates" and own.model:
        statement = reader.tree.enclosing(call, cst.SimpleStatementLine)
        return reader.catalog.attribute(own, defined_name(statement or call))
    if keyword == "by":
        tables = [text_of(each.value).partition(".")[0] for each in positional(call)]
        models = filter(None, map(reader.catalog.of_table, tables))
        return agreed(Meaning(Shape.VALUES, model) for model in models)
    if keyword in ("editable", "ids", "foreign_keys", "remote_side"):
        return own
    if called(call) == "tenant_reference":
        return own if argument is call.args[0] else OTHER
    takes_columns = ("Index", "UniqueConstraint", "mapped_column", "IdsOf", "globally_unique")
    if called(call) in (*takes_columns, "validates", "field_validator", "field_serializer"):
        return OTHER if keyword else own
    return OTHER


def _class_around(reader: Reader, node: cst.CSTNode) -> cst.ClassDef | None:
    """Return the class in whose own body a node stands, and not in one of its methods."""
    block = reader.tree.enclosing(node, cst.IndentedBlock)
    holder = reader.tree.parent(block) if block else None
    return holder if isinstance(holder, cst.ClassDef) else None


def _of_key(reader: Reader, entry: cst.DictElement, word: str) -> Meaning:
    tree = reader.tree
    whole = tree.parent(entry)
    if outer := tree.enclosing(whole, cst.DictElement):  # as in {"lines": [{"price": 5}]}
        key = text_of(outer.key)
        holder = _of_key(reader, outer, key) if key else OTHER
        if holder.model:
            return reader.catalog.item(holder, key)
    if (passed := reader.values_in(whole)).model:
        return passed
    for place in reader.variables.travels(whole):
        if (joined := reader.meaning(place)).shape is Shape.VALUES:  # as in values | {"due": day}
            return joined
    if is_test(reader.path):
        return _of_test(reader, entry, word)
    function = tree.enclosing(whole, cst.FunctionDef)
    if function and isinstance(tree.parent(whole), cst.Return) and _fills_a_slot(function):
        return OTHER  # These are the variables of its template.
    # {"due": invoice.due} is something of the owner's, which others may read by that key.
    is_a_copy = any(each.attr.value == word for each in tree.every(cst.Attribute, entry))
    return OTHER if is_a_copy or _class_around(reader, entry) else UNKNOWN


def _fills_a_slot(function: cst.FunctionDef) -> bool:
    calls = [each.decorator for each in function.decorators]
    return any(isinstance(call, cst.Call) and called(call) == "add_to_page" for call in calls)


def _of_container(reader: Reader, container: cst.BaseExpression, word: str) -> Meaning:
    meaning = reader.meaning(container)
    if meaning == OTHER and isinstance(container, cst.Name) and container.value in NAME_LISTS:
        return of_context(reader, container, word)
    return meaning


def _is_compared_with_a_value(reader: Reader, node: cst.CSTNode) -> bool:
    """Say whether it is compared with a row's field, or put into one, as a status may be."""
    match reader.tree.parent(node):
        case cst.ComparisonTarget() as target:
            other = getattr(reader.tree.parent(target), "left", None)
        case cst.Assign(targets=[cst.AssignTarget(target=assigned)]):
            other = assigned
        case _:
            return False
    if isinstance(other, cst.Attribute | cst.Subscript):
        return reader.meaning(other.value).model is not None
    return False


def _first_with_a_model(reader: Reader, call: cst.Call) -> Meaning:
    given = [reader.meaning(argument) for argument in call.args]
    known = [meaning for meaning in given if meaning.model]
    if called(call) == "render_template":
        known.sort(key=lambda meaning: meaning.model is not reader.home)
    return known[0].to(Shape.VALUES) if known else UNKNOWN


def _of_test(reader: Reader, node: cst.CSTNode, word: str) -> Meaning:
    """A test sends input to its own resource, unless the statement names another."""
    product = reader.readers.product
    code = reader.tree.code(reader.tree.enclosing(node, cst.SimpleStatementLine) or node).lower()
    having = [model for model in product.models if hasattr(model, word)]
    named = [model for model in having if has_word(code, _names_in_pages(model))]
    at_home = [model for model in having if product.is_at_home(reader.path, model)]
    if reader.home in (named or at_home):
        return Meaning(Shape.VALUES, reader.home)
    return agreed(Meaning(Shape.VALUES, model) for model in named or at_home)


def _names_in_pages(model: Model) -> list[str]:
    """Return how a URL and a button name a model: time-entries, and time entry."""
    return [model.__table__.name.replace("_", "-"), snake_case(model.__name__).replace("_", " ")]
