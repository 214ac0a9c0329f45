"""From a config to runs, their execution, and the store that keeps them."""
