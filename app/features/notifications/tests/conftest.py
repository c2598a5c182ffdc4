from tests.visibility.fixtures import (  # noqa: F401
    ann,
    boss,
    client,
    firm,
    firm_permissions,
    firm_tables,
    initech,
    mailbox,
    more_blueprints,
    ours,
    secret,
    shop_permissions,
)
