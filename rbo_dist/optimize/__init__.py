"""Which design is the cheapest that is reliable enough."""
