"""Finds tables that look like a customer's, and that nothing filters."""

from sqlalchemy import Table

from app.models import GLOBAL_TABLES, Base
from app.models.tenant import tenant_tables


def warnings() -> dict[str, str]:
    """What to say about each, by its name."""
    return {
        name: f"The table '{name}' refers to an organization or its rows, but is unguarded: "
        "every organization can read all of it. Make its model a TenantModel, which brings id "
        "and organization_id, then run flask db migrate. If it holds no customer's data, add it "
        "to GLOBAL_TABLES in app/models/__init__.py."
        for name, table in Base.metadata.tables.items()
        if name not in tenant_tables and name not in GLOBAL_TABLES and _is_a_customers(table)
    }


def _is_a_customers(table: Table) -> bool:
    targets = {key.target_fullname.partition(".")[0] for key in table.foreign_keys}
    return "organization_id" in table.c or not targets.isdisjoint({"organizations", *tenant_tables})
