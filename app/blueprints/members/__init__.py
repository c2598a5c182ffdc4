"""An organization's people: members, invitations and roles."""
