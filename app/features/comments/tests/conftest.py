import pytest

from app.features.comments import add_comments, views
from tests.visibility import firm as product
from tests.visibility.fixtures import (  # noqa: F401
    ann,
    boss,
    client,
    deputy,
    firm,
    firm_permissions,
    firm_tables,
    initech,
    ours,
    secret,
    shop_permissions,
)


@pytest.fixture
def more_blueprints(firm_permissions, app, monkeypatch):  # noqa: F811
    """The firm's projects have comments."""
    monkeypatch.setattr("app.features.comments.services.threads.PERMISSIONS", {})
    add_comments(product.projects, "firm:comment")
    return product.with_an_app_of_its_own(app, views.bp, views.thread_files)
