# First-order reliability index and design point, by trust-region SQP.
name: trsqp
