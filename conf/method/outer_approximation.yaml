# Design for a beta target, by constraints at the worst points of a ball.
name: outer_approximation
