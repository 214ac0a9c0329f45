import rbo_dist


@rbo_dist.optimizer(takes_data=True)
def halving(job: rbo_dist.Job, *, steps: int = 12) -> rbo_dist.Outcome:
    """Bisection between the bounds."""
    low, high = job.lower, job.upper
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (middle, high) if job.estimate(middle).pf > job.target else (low, middle)
    return rbo_dist.Outcome(status="converged", x=high)
