from tests.resources.fixtures import shop, shop_permissions, shop_tables  # noqa: F401
