"""The pages of bulk actions, and their task. docs/bulk-actions.md is the manual."""
