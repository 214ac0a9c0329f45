"""What a problem is: variables, dependence, expressions and systems."""
