"""The cheapest design that is certified."""
