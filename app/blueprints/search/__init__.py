"""The page that searches all resources at once. docs/search.md is the manual."""
