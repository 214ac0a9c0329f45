# Conventional and buffered failure probability from plain or weighted samples.
name: monte_carlo
