"""A worker for the shop, which is killed in the middle of a batch, at the visit that is named."""

import os
import signal
import sys

from app import create_app
from app.domain import audit, batches
from app.domain.upkeep import worker
from app.tenancy import permissions
from app.web.resources import add_list_routes
from tests.resources import shop

create = shop.visits.services.create


def create_and_die(actor, values):
    visit = create(actor, values)
    if visit.purpose == sys.argv[1]:
        os.kill(os.getpid(), signal.SIGKILL)
    return visit


if __name__ == "__main__":
    for name in ("shop:create", "shop:edit", "shop:delete"):
        permissions.permission(name, name, "member")
    audit.ACTIONS.update(shop.ACTIONS)
    shop.visits.services.create = create_and_die
    batches.MAX_BATCH = 4
    batches.BATCH_SECONDS = 60  # so that only that number ends a batch
    batches.ROUND_SECONDS = 10**9
    app = create_app()
    for blueprint in shop.BLUEPRINTS:
        app.register_blueprint(blueprint)
    add_list_routes(app)
    running = worker.Worker(app)
    running.start()
    running.join()
