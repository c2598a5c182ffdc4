"""`flask generate resource`: writes a resource as plain code, which is yours from then on.

parsing.py reads the arguments into a `Resource` (spec.py). names.py and clashes.py refuse a name
that is in use. layout.py and icons.py choose how it looks. resource.py fills in the templates,
family.py works out what a parent gets, and changes.py writes the files.
"""

import click
from flask.cli import AppGroup

from devtools.generate import changes, family, parsing, resource, sharing
from devtools.generate.changes import Change
from devtools.generate.spec import CannotGenerate, Resource

group = AppGroup("generate", help="Write the code for a new feature.")


@group.command("resource")
@click.argument("name")
@click.argument("fields", nargs=-1, required=True)
@click.option("--plural", help="The plural of NAME, if the one that is guessed is wrong.")
@click.option("--parent", metavar="MODEL", help="List and add it on this model's page.")
@click.option("--lines-of", metavar="MODEL", help="Edit it as lines, in this model's form.")
@click.option("--lock", metavar="STATES", help="Allow no edit in these states, as in sent,paid.")
@click.option("--icon", metavar="NAME", help="Its icon in the sidebar, from Bootstrap Icons.")
@click.option(
    "--visible-to",
    metavar="FIELD",
    multiple=True,
    help="Show a row only to the members in this field. Give it again for another field.",
)
@click.option("--comments", is_flag=True, help="Give each row a thread of comments.")
@click.option("--api", is_flag=True, help="Add JSON endpoints and their tests.")
@click.option("--dry-run", is_flag=True, help="Show the changes and make none.")
def generate_resource(
    name: str,
    fields: tuple[str, ...],
    plural: str | None,
    parent: str | None,
    lines_of: str | None,
    lock: str | None,
    icon: str | None,
    visible_to: tuple[str, ...],
    comments: bool,
    api: bool,
    dry_run: bool,
) -> None:
    """Write a folder in app/product, with a model, its rules, pages and tests, and a migration.

    \b
    flask generate resource Client name:string:unique 'notes:text?'
    flask generate resource Invoice 'client:ref(Client)' 'status:state(draft>sent)' --lock sent
    flask generate resource InvoiceLine quantity:decimal=1 price:money --lines-of Invoice
    flask generate resource Call day:date=today 'minutes:int(1..)' author --parent Client
    flask generate resource Deal name:string author --visible-to author --comments

    A field is name:type[(argument)][?][:unique][=default], where ? makes it optional. The quotes
    keep ? and ( ) from your shell. The types are:

    \b
    string(80)  text  email  url  bool  file  sequence  author
    int(0..9)  decimal(0..)  money(..500)  date  datetime
    choice(a,b)  state(a>b,b>c)  ref(Model)  refs(Model)
    computed(quantity*price)  sum(table.field)
    """
    changes.require_tools()
    try:
        _check_options(parent=parent, lines_of=lines_of, lock=lock, icon=icon)
        spec = parsing.parse(
            name,
            fields,
            plural=plural,
            parent=parent or lines_of,
            is_lines=bool(lines_of),
            lock=lock,
        )
        spec = sharing.apply(spec, visible_to, has_comments=comments)
        planned, note = _plan(spec, with_api=api, icon=icon)
        if dry_run:
            click.echo(f"{changes.diff(planned)}\nNothing has been changed.")
            return
        changes.apply(planned)
    except CannotGenerate as error:
        raise click.ClickException(f"{error}\nNo file has been changed.") from None
    changes.reload_dev_server()
    for change in planned:
        click.echo(f"  {'created' if change.old is None else 'changed'}  {change.path}")
    if note:
        click.echo(f"\n{note}")
    click.echo(f"\nNow run `flask db upgrade`, and find {spec.title} {_place_of(spec)}.")


def _check_options(
    *, parent: str | None, lines_of: str | None, lock: str | None, icon: str | None
) -> None:
    if parent and lines_of:
        raise CannotGenerate(
            "Give --parent for rows with pages of their own, or --lines-of for rows in their "
            "parent's form, but not both."
        )
    if lines_of and lock is not None:
        raise CannotGenerate(f"Lines are locked with their {lines_of}. Leave out --lock.")
    if (parent or lines_of) and icon is not None:
        raise CannotGenerate("Rows below a parent have no entry in the sidebar. Leave out --icon.")


def _plan(spec: Resource, *, with_api: bool, icon: str | None) -> tuple[list[Change], str]:
    """Return the changes, and what to say about those to a parent."""
    if spec.is_lines:
        return family.for_lines(spec, with_api=with_api)
    own = resource.plan(spec, with_api=with_api, icon=icon)
    if spec.parent is None:
        return own, ""
    edits, note = family.for_children(spec)
    return [*own, *edits], note


def _place_of(spec: Resource) -> str:
    if spec.parent is None or spec.parent.target is None:
        return "in the sidebar"
    place = "in the form" if spec.is_lines else "on the page"
    return f"{place} of each {spec.parent.target.model}"
