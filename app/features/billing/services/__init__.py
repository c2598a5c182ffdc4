"""Billing's rules.

- `standing` says which plan an organization is on.
- `plan_features`, `limits`, `allowances` and `refusals` hold it to that plan.
- `buying` and `changing` are what a customer does.
- `syncing` keeps our copy in step with Stripe, by way of `ledger`, `copying` and `schedule`.
- `catalogue`, `collecting` and `contacts` change things at Stripe.
- `administration` and `reports` are for whoever runs the service.
- `notices` tells customers what has happened, and `problems` tells whoever runs the service.
"""
