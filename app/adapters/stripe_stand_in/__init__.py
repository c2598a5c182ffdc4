"""A stand-in for Stripe, for BILLING=demo and the tests. It was written from Stripe's reference.

`books` has its state and its rules, `server` answers the real SDK on loopback, and `shapes` holds
each request and reply against the SDK's own types. Its pages are in app/blueprints/billing.
"""
