"""The API's operations as tools.

`catalogue` describes them, `calling` turns a call into a request to the API, and `results` turns
the answer back. A tool has no code of its own, and so no way round any of the API's guards.
"""
