"""An app with ALLOW_MCP, and the firm's resources with endpoints like generated ones."""

import pytest

from app.features.mcp.tests import endpoints
from tests.support.apps import with_settings
from tests.visibility.fixtures import (  # noqa: F401
    ann,
    boss,
    firm,
    firm_permissions,
    firm_tables,
    initech,
    ours,
    secret,
    shop_permissions,
)


def pytest_runtest_setup(item):
    pytest.importorskip("app.features.api.models")


@pytest.fixture(scope="package")
def shared_app(shared_app, tmp_path_factory):
    return with_settings(shared_app, tmp_path_factory, ALLOW_MCP="true", ALLOW_WEBHOOKS="true")


@pytest.fixture
def more_blueprints():
    return endpoints.BLUEPRINTS
