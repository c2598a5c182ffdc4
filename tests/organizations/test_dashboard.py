from tests.support.cast import ACME, account


def test_it_counts_this_organizations_members_alone(viewer, globex):
    assert "Members 4" in viewer.get(ACME).texts(".stat")


def test_activity_about_people_is_for_those_who_may_read_the_audit_log(admin, member):
    admin.post(f"{ACME}/members/{account('viewer').id}/role", {"role": "member"})
    assert "Admin changed Viewer from Viewer to Member" in admin.get(ACME)
    assert "changed Viewer" not in member.get(ACME)
    assert "Owner created Acme" in member.get(ACME)


def test_the_sidebar_follows_permissions(owner, viewer):
    assert owner.get(ACME).offers("Settings")
    assert not viewer.get(ACME).offers("Settings")
