"""The work of active learning itself, between two batches of calls."""

import time

import numpy as np

import rbo_dist

INPUTS, FIRST, LAST = 10, 180, 240  # the batches between so many calls are timed


def seconds_between_batches(is_design):
    """The model never lets the band close, so that the run reaches the calls wanted."""
    moments = []

    def respond(u, r):
        moments.append((len(u), time.process_time()))
        ripples = 0.2 * np.sin(2 * u[:, 0] * u[:, 1]) + 0.1 * np.cos(u[:, 2:]).sum(axis=1)
        return {"y": u.sum(axis=1) / 3 + 0.05 * (u[:, 0] - u[:, -1]) ** 2 + ripples - r}

    random = {"u": {"dist": "normal", "mean": 0, "std": 1, "size": INPUTS - is_design}}
    model = {"python": respond, "outputs": ["y"], "costly": True, "budget": LAST}
    task = {"design": {"r": {"bounds": [2, 9]}}, "cost": "r", "target": {"pf": 1e-4}}
    problem = {"random": random, "model": model, "failure": {"fails": "y > 0"}}
    problem |= task if is_design else {"constants": {"r": 5}}
    rbo_dist.solve(problem, "active_learning", options={"tolerance": 0.001})
    sizes, clock = np.array(moments).T
    return np.diff(clock)[np.cumsum(sizes)[:-1] >= FIRST]


def work_of_learning():
    for name, is_design in (("estimate", False), ("design", True)):
        seconds = seconds_between_batches(is_design)
        label = f"{name}, {INPUTS} inputs, {FIRST} to {LAST} calls"
        yield label, f"{np.median(seconds):.2f} s a batch, {seconds.max():.2f} s at most"
