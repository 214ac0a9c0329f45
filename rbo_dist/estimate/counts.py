"""The check of options that count something, such as iterations or evaluations."""

from rbo_dist.method import require


def require_at_least_one(options: object, *names: str) -> None:
    """An option that is None sets no limit, and passes."""
    for name in names:
        value = getattr(options, name)
        require(value is None or value >= 1, name, "at least 1")
