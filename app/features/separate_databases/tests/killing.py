"""Moves Acme there and back, again and again, and kills each move one step later than the last.

A step is the moment before a commit, or the first statement after one. Each move is then run again.
This prints the states in which the kills have left the organization.
"""

import itertools
import json
import os
import signal

from sqlalchemy import Engine, event, text

from app import create_app
from app.features.separate_databases.services import rows

app = create_app()


def run(command, last_step=None):
    """Run the command in a process of its own, and return whether that was killed."""
    if child := os.fork():
        status = os.waitpid(child, 0)[1]
        assert status in (0, signal.SIGKILL)
        return status != 0

    steps = itertools.count(1)
    has_committed = []

    def step():
        if next(steps) == last_step:
            os.kill(os.getpid(), signal.SIGKILL)

    @event.listens_for(Engine, "commit")
    def before_commit(*_):
        step()
        has_committed.append(True)

    @event.listens_for(Engine, "before_cursor_execute")
    def after_commit(*_):
        if has_committed:
            has_committed.clear()
            step()

    result = app.test_cli_runner().invoke(args=["orgs", command, "acme"])
    if result.exit_code:
        os.write(2, f"{command}: {result.output} {result.exception!r}".encode())
    os._exit(result.exit_code)


def state():
    with app.app_context(), rows.connect(None) as main:
        return main.scalar(text("SELECT database_state FROM organizations WHERE slug = 'acme'"))


if __name__ == "__main__":
    app.test_cli_runner().invoke(args=["orgs", "--help"])  # imports the commands for all
    left_in = {"separate": [], "rejoin": []}
    for last_step in itertools.count(1):
        were_killed = []
        for command, states in left_in.items():
            were_killed.append(run(command, last_step))
            states.append(state())
            if were_killed[-1]:
                run(command)
        if not any(were_killed):
            break
    print(json.dumps(left_in))
