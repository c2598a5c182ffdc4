"""Sends a route's control again with the other organization's slug, ids, addresses and tokens.

The client judges each answer, and keeps the first leak.
"""

from devtools.tenancy import guesses, lines
from devtools.tenancy.outcomes import Outcome
from devtools.tenancy.placeholders import Placeholder, placeholder_in
from devtools.tenancy.route_client import Request, RouteClient
from devtools.tenancy.scenario import MARKER_PREFIX, THEIR_MARKER


def send_their_ids(client: RouteClient, control: Request, usual: Outcome) -> None:
    """Try their ids in the path and in the fields. `usual` is the control's own outcome."""
    arguments = [name for name, value in control.arguments.items() if placeholder_in(value)]
    fields_by_table: dict[str, list[str]] = {}
    fields = []
    for name, value in control.fields.items():
        if placeholder := placeholder_in(value):
            fields_by_table.setdefault(placeholder.table, []).append(name)
            fields.append(name)

    if client.is_outside_organizations:
        scenario = client.scenario
        client.send(control, scenario.visitor, their_arguments=arguments, their_fields=fields)
        client.send(control, scenario.ours.owner, their_arguments=arguments)
    else:
        _send_as_each_caller(client, control, arguments, fields)
    if len(arguments) > 1:  # The view may check one of them and trust the other.
        for name in arguments:
            client.send(control, their_arguments=[name])
    _send_in_fields(client, control, usual, list(fields_by_table.values()))
    _send_as_ids_of_lines(client, control)


def send_their_lookup_values(client: RouteClient, control: Request) -> None:
    """Try their texts in whatever else the view reads, since that may be a way to find a row."""
    filled = set(client.form)
    if control.is_from_page:
        filled.update(control.fields)
    names = {name for name in filled if guesses.is_address_or_secret(name)}
    names |= client.fields_read - filled - set(control.fields) - client.ends_of_ranges()

    for name in sorted(names):
        for value in guesses.lookup_values(client.scenario, client.rule, name):
            request = control.with_fields({name: value})
            if client.is_public or client.is_outside_organizations:
                client.send(request)  # Our own value may be what opens the page.
            outcome = client.send(request, their_fields=[name])
            if value == Placeholder("users", "email") and control.method == "GET":
                _compare_with_unknown_address(client, control, name, outcome)


def _send_as_each_caller(
    client: RouteClient, control: Request, arguments: list[str], fields: list[str]
) -> None:
    scenario = client.scenario
    our_callers = [scenario.ours.owner]
    if client.operation:
        our_callers += scenario.ours.programs

    if not client.is_public:  # What a public page shows at their URL is theirs to show.
        for caller in (scenario.visitor, scenario.outsider, *our_callers):
            client.send(
                control, caller, at=scenario.theirs, their_arguments=arguments, their_fields=fields
            )
    if arguments:
        for caller in our_callers:
            client.send(control, caller, their_arguments=arguments)
    # Someone who may see both organizations must still see only ours at our URL.
    client.send(control, scenario.owner_of_both)
    if arguments:
        client.send(control, scenario.owner_of_both, their_arguments=arguments)


def _send_in_fields(
    client: RouteClient, control: Request, usual: Outcome, groups: list[list[str]]
) -> None:
    """Try their ids in the fields. Each group holds the names that stand for one table.

    All are sent at once first. If the view notices, they are sent a few at a time, since the id
    that it refuses could shield another that it would accept.
    """

    def is_noticed(groups: list[list[str]]) -> bool:
        names = [name for group in groups for name in group]
        outcome = client.send(control, their_fields=names)
        return outcome.summary != usual.summary or outcome.error != usual.error

    if not is_noticed(groups):
        return
    known = {*client.form, *client.fields_read}
    unread = [group for group in groups if known.isdisjoint(group)]
    ignored = [] if is_noticed(unread) else unread  # Most are unread, so one call settles them.
    for group in groups:
        if group not in ignored:
            client.send(control, their_fields=group)
    for group in groups:
        for name in group:
            if name in client.form:
                client.send(control, their_fields=[name])


def _send_as_ids_of_lines(client: RouteClient, control: Request) -> None:
    """The control's lines are new ones. Give each the id of a line of theirs."""
    for name, tables in lines.id_fields(control.fields).items():
        for table in tables:
            client.send(control.with_fields({name: Placeholder(table)}), their_fields=[name])


def _compare_with_unknown_address(
    client: RouteClient, control: Request, name: str, with_known: Outcome
) -> None:
    """A page that shows only the address that it was sent can still tell who has an account."""
    unknown_marker = f"{MARKER_PREFIX}d"
    their_address = client.scenario.theirs.rows["users"]["email"]
    unknown_address = their_address.replace(THEIR_MARKER, unknown_marker)
    with_unknown = client.send(control.with_fields({name: unknown_address}))

    times_known = with_known.text.count(THEIR_MARKER)
    times_unknown = with_unknown.text.count(unknown_marker)
    if with_known.status != with_unknown.status or times_known != times_unknown:
        client.record_leak("was shown that an address is one of its users'")
