"""Runs each job, and each task as if a reader had queued it, and reads the mail to that reader."""

from devtools.tenancy import source, task_arguments, variations
from devtools.tenancy.background import Run, Work
from devtools.tenancy.hidden import planting
from devtools.tenancy.hidden.planting import Reader
from devtools.tenancy.hidden.secrets import Secrets, describe
from devtools.tenancy.leaks import Allowance, Serves
from devtools.tenancy.outcomes import Outcome, observe
from devtools.tenancy.scenario import OUTSIDER_EMAIL, Scenario
from devtools.tenancy.task_arguments import OWNERS_ADDRESS

MAX_GUESSES = 2


def check(scenario: Scenario, readers: list[Reader], selected: list[Work]) -> dict[Work, str]:
    leaks: dict[Work, str] = {}
    for reader in readers if selected else []:
        with planting.in_a_new_organization(scenario, reader.state) as twin:
            secrets = Secrets(scenario, reader, twin.organization_id)
            for work in selected:
                if leak := _try(secrets, twin, work):
                    leaks.setdefault(work, describe(reader.caller.name, leak))
    return leaks


def _try(secrets: Secrets, twin: variations.Twin, work: Work) -> str:
    """Work that reads the product's rows and does nothing may be waiting for a date or a status."""
    scenario = secrets.scenario
    leak, outcomes = _run(secrets, twin, work)
    product = {table.name for table in secrets.reader.product_tables}
    read = product & {name for each in outcomes for name in each.trace.tables_read}
    if leak or not read or any(each.wrote for each in outcomes):
        return leak
    for state in variations.other_states(scenario, read, source.words_in(work.function)):
        with scenario.store.with_baseline(state) as is_loaded:
            if is_loaded:
                in_state = Secrets(scenario, secrets.reader, twin.organization_id)
                leak, outcomes = _run(in_state, twin, work)
                if leak or any(each.wrote for each in outcomes):
                    return leak
    return ""


def _run(secrets: Secrets, twin: variations.Twin, work: Work) -> tuple[str, list[Outcome]]:
    scenario = secrets.scenario
    is_the_readers = work.kind == "Tasks" and not work.sees_everything
    user_id = secrets.reader.caller.user_id if is_the_readers else None
    organization_id = scenario.ours.id if work.is_scoped else None
    outcomes = []
    for guess in task_arguments.guess(scenario, work.function)[:MAX_GUESSES]:
        guess |= {name: OUTSIDER_EMAIL for name in guess if guess[name] == OWNERS_ADDRESS}
        hidden = secrets.pointing_at_them(guess)
        for arguments in [guess, guess | hidden] if hidden else [guess]:
            values = {
                name: task_arguments.resolve(value, scenario.ours)
                for name, value in arguments.items()
            }
            sent = str(values).lower()
            run = Run(work, organization_id, values, Allowance(sent, Serves.THE_CHECK), user_id)
            outcome = observe(scenario, run.with_texts_replaced(twin.replace_ids))
            outcomes.append(outcome)
            find = secrets.find if is_the_readers else secrets.find_in_mail
            if leak := find(outcome, sent):
                return leak, outcomes
    return "", outcomes
