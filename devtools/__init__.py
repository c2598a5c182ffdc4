"""Commands for developing: `flask generate`, `flask field`, `flask tenancy` and `flask remove`.

A serving process never imports this package.
"""
