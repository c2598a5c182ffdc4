"""What all blueprints share: forms, error pages, headers, the sidebar and template helpers."""
