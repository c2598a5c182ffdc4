"""The signals that a feature can react to, so that the code which makes a change need not know it.

    @signals.member_joined.connect
    def _welcome(membership: Membership) -> None: ...

A signal is sent inside the change's transaction. So a receiver's writes commit with the change, and
a `Refusal` undoes it. Receivers run in no fixed order. Each signal's text below says what they are
given: first what the change is about, and then any keyword arguments. docs/toolkit.md has a table.
"""

from collections.abc import Callable
from typing import NamedTuple

from blinker import Signal

from app.domain.errors import Refusal

# These are sent in the organization's scope.
organization_created = Signal("The organization, which has no members yet.")
organization_closed = Signal("The organization, just suspended or deleted: see its `status`.")
organization_suspending = Signal("The organization, and the `options` of lifecycle.suspend().")
organization_restored = Signal("The organization. One deleted while suspended is still suspended.")
organization_purging = Signal("The organization, just before it is erased with all of its rows.")
member_joined = Signal("The new membership.")
member_demoted = Signal("The membership, whose new role lacks a right that its old one had.")
member_recounted = Signal("The membership of a member who has become a guest, or the reverse.")
member_removing = Signal("The membership that an `actor` is about to end, and their `options`.")
member_leaving = Signal("The membership, just before it ends, by whoever's act.")
member_removed = Signal("The membership, after `member_leaving`, if somebody else has ended it.")
address_proposed = Signal("An address that a member or an invitee is about to have.")
role_renamed = Signal("A custom role's old name, and `to`, its new one.")
role_deleting = Signal("A custom role's name, just before it is deleted.")
event_recorded = Signal("The audit event, which has not been flushed.")
rows_restored = Signal("The name of a table, and the `count` of its rows that have left the trash.")
allowance_asked = Signal('"members", "guests", or "storage" in bytes. May return an `Allowance`.')
work_resuming = Signal("The organization, in which a task works for a member. Raise to stop it.")
items_written = Signal("Nothing. Refuse now what the commit of `batches.take` would refuse.")

# These are sent in no particular scope, while the user is locked.
account_taken_over = Signal("The user. End every credential that was set up before now.")
account_secured = Signal("The user, who has just set a new password or second factor.")
password_replaced = Signal("The user, the `client` and the `options`. May return a `MailNote`.")
address_changed = Signal("The user, whose new address has just been confirmed.")
account_deleting = Signal("The user, still a member everywhere, and the `ip_address` that asked.")

# This is sent during a sign-in, outside any transaction.
password_checked = Signal(
    "The address, the `password`, the `client`, and the `user` if it was right."
)

# This is sent in the organization's scope, before it moves to another database.
organization_moving = Signal("The organization, its `own_url`. May return what cannot follow it.")

# This is sent in any scope.
confined_sessions_ended = Signal("An organization's id, and the `basis` that no longer counts.")

# This is sent each hour, in no scope and outside any transaction.
housekeeping_starting = Signal("Nothing. Expired rows are about to be deleted.")


class MailNote(NamedTuple):
    """A sentence and a list, which a receiver adds to one of the core's mails."""

    sentence: str
    lines: list[str]
    button: tuple[str, str] | None = None  # a label and a URL, in place of the mail's own


class Allowance(NamedTuple):
    """A limit, with a function that makes the refusal for when it is reached."""

    most: int
    refusal: Callable[[], Refusal]


def tightest(what: str, own: Allowance) -> Allowance:
    """Ask the receivers of `allowance_asked`, and return the lowest of their limits and our own."""
    answers = [answer for _receiver, answer in allowance_asked.send(what) if answer]
    return min([own, *answers], key=lambda allowance: allowance.most)
