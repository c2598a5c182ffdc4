"""Says of which private tables the check has not managed to hide any row."""

from app.models.visibility import declaration_of
from devtools.tenancy.hidden import planting
from devtools.tenancy.hidden.planting import Reader
from devtools.tenancy.hidden.secrets import Secrets
from devtools.tenancy.report import Result, Verdict
from devtools.tenancy.scenario import Scenario
from devtools.tenancy.selection import Selection

PROBLEM = "A member sees each of its sample rows, so nothing could show that one stays hidden."
FIX = "Make a private row with @samples.adjust(Model): see docs/tenancy-check.md."


def check(scenario: Scenario, readers: list[Reader], selection: Selection) -> list[Result]:
    results = []
    for member in [reader for reader in readers if not reader.is_guest]:
        with planting.in_a_new_organization(scenario, member.state) as twin:
            hidden = Secrets(scenario, member, twin.organization_id).rows
        for table in member.product_tables:
            is_declared = declaration_of(table) is not None and selection.includes(table.name)
            if is_declared and hidden.get(table) == []:
                results.append(Result("Tables", table.name, Verdict.NOT_CHECKED, PROBLEM, FIX))
    return results
