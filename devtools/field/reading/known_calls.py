"""Says what the functions of the kit and of its libraries return, going by their names."""

from devtools.field.reading.meanings import OTHER, Meaning, Shape

# What a function returns, by the shape of the first thing that it is given or is a method of.
RESULTS: dict[Shape, list[tuple[Shape, str]]] = {
    Shape.MODEL: [
        (Shape.ROW, "find_or_404 find get get_one get_or_404 add sample oldest"),
        (Shape.ROWS, "select query update insert delete rows add_resource"),
        (Shape.MODEL, "aliased"),
        (Shape.VALUES, "prefilled"),
        (Shape.OTHER, "count inspect"),
    ],
    Shape.ROW: [(Shape.ROW, "merge copy"), (Shape.VALUES, "assign vars")],
    Shape.ROWS: [
        (Shape.ROW, "one one_or_none first scalar scalar_one scalar_one_or_none pop get"),
        (Shape.ROW, "next min max choice first_or_404 one_or_404"),
        (Shape.ROWS, "list tuple set sorted reversed iter filter scalars execute paginate"),
        (Shape.ROWS, "RowList ResourceList Latest page_of"),
        (Shape.OTHER, "len sum count csv"),
    ],
    Shape.FORM: [(Shape.VALUES, "cleaned model_dump vars"), (Shape.FORM, "of beside_others")],
    Shape.VALUES: [(Shape.VALUES, "dict copy")],
}
# These return no row, whatever they are given.
PLAIN_FUNCTIONS = {"_", "str", "int", "bool", "repr", "url_for", "redirect"}


def result_of(function: str, given: Meaning) -> Meaning | None:
    """Return what the function makes of a model, a row or the like, or None if it is not listed."""
    for shape, functions in RESULTS[given.shape]:
        if function in functions.split():
            return OTHER if shape is Shape.OTHER else given.to(shape)
    return None
