"""Assistants call the API's operations as tools at /mcp, and people connect them by OAuth.

README.md is the manual. Nothing here is for other code to import.
"""
