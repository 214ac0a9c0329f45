"""From a problem file or a dict to a checked Problem."""
