from tests.resources.fixtures import (  # noqa: F401
    clerk,
    manager,
    onlooker,
    shop,
    shop_permissions,
    shop_tables,
)
