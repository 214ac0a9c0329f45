# Subset simulation: a rare failure as a chain of likelier ones. Needs no derivatives.
name: subset
