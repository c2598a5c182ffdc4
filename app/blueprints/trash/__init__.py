"""The trash that every resource's list has."""
