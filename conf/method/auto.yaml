# Chooses a method that suits the problem, and says which.
name: auto
