"""Asks whether the plan of the organization in scope allows something.

The core has no plans of its own. A feature that sells plans answers these questions by calling
`register_answers`. Until one does, everything is allowed, so your calls can stay in your code
whether that feature is on, off or removed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import ParamSpec, TypeVar

from flask import g

from app.domain import outbox
from app.domain.errors import DeclaredTwice, Refusal
from app.domain.operations import is_in_transaction
from app.models import TenantModel
from app.tenancy.gate import RuleNotMet

P = ParamSpec("P")
T = TypeVar("T")


class NotInPlan(RuleNotMet):
    """The plan lacks a feature. Pages and the API answer this with a 403."""


class OverLimit(Refusal):
    """The plan has no room for what is being added."""


@dataclass(frozen=True)
class MonthlyAllowance:
    """Something of which a plan can allow so much in a month. `allowance` declares one."""

    name: str
    label: str
    describe: Callable[[int], str]

    def spend(self, amount: int = 1, *, key: object = None) -> None:
        """Count this much for the organization in scope, or raise `OverLimit` and count nothing.

        It joins an open transaction, and then counts if that commits. A `key`, such as a
        message's id, is counted only once.
        """
        if amount < 0:
            raise ValueError("An allowance cannot be given back.")
        key = self._key_of_task() if key is None else key
        if _answers and amount:
            _answers.spend(self, amount, None if key is None else str(key))

    def _key_of_task(self) -> object:
        """What a task spends outside a transaction is kept if it fails, and it then runs again."""
        run_id = outbox.run_id()
        if run_id is None or is_in_transaction():
            return None
        spent = g.setdefault("allowances_spent", set())  # each run of a task has its own `g`
        if self.name in spent:
            raise TypeError(
                f"This task spends {self.name} more than once, and a retry could not tell which "
                "has been counted. Give each spend() a key, such as the id of what it is for, or "
                "put it in the transaction that notes that as done."
            )
        spent.add(self.name)
        return run_id


@dataclass(frozen=True)
class Answers:
    """The functions that do the work of `has`, `require`, `hold_limit` and `spend`."""

    has: Callable[[str], bool]
    require: Callable[[str], None]
    hold_limit: Callable[[type[TenantModel], int], None]
    spend: Callable[[MonthlyAllowance, int, str | None], None]


ALLOWANCES: dict[str, MonthlyAllowance] = {}
_answers: Answers | None = None


def has(feature: str) -> bool:
    """Return whether the plan includes this feature. Templates call it as `has_feature`."""
    return _answers is None or _answers.has(feature)


def require(feature: str) -> None:
    """Raise `NotInPlan` unless the plan includes this feature."""
    if _answers:
        _answers.require(feature)


def requires(feature: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate a view so that it calls `require(feature)` first."""

    def decorate(view: Callable[P, T]) -> Callable[P, T]:
        @wraps(view)
        def guarded(*args: P.args, **kwargs: P.kwargs) -> T:
            require(feature)
            return view(*args, **kwargs)

        vars(guarded)["plan_features"] = [*required_by(view), feature]
        return guarded

    return decorate


def required_by(view: Callable[..., object]) -> list[str]:
    """Name the features that `requires` has put on a view."""
    return list(getattr(view, "plan_features", []))


def hold_limit(model: type[TenantModel], adding: int = 1) -> None:
    """Raise `OverLimit` if the plan has no room for this many more rows of the model.

    Call it inside the transaction that adds the rows, before any costly work.
    """
    if _answers:
        _answers.hold_limit(model, adding)


def allowance(name: str, label: str, describe: Callable[[int], str]) -> MonthlyAllowance:
    """Declare what a plan can ration. `describe` gives words such as "200 text messages a month".

    Call it at the top level of a module. The name is stored, so keep it.
    """
    if name in ALLOWANCES:
        raise DeclaredTwice("allowance", name, ALLOWANCES[name].label, label)
    ALLOWANCES[name] = MonthlyAllowance(name, label, describe)
    return ALLOWANCES[name]


def register_answers(answers: Answers) -> None:
    """Make these functions answer every question from now on. Only one feature may do so."""
    global _answers
    if _answers is not None:
        raise RuntimeError("Another feature answers the questions about plans already.")
    _answers = answers
