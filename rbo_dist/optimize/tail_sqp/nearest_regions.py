"""The nearest failure region of each cut set alone, for searches that are only ranked."""

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.estimate.design_point.multi_plane import MultiPlane, search_roughly
from rbo_dist.estimate.design_point.regions import Regions
from rbo_dist.sampling.evaluator import Evaluator


def nearest_regions(evaluator: Evaluator, x: Floats, reach: float) -> Regions:
    origin = np.zeros(len(evaluator.problem.random_names))
    with evaluator.on_branches() as smooth:
        events = enumerate(smooth.problem.events)
        pairs = [(i, MultiPlane(cut, origin, reach)) for i, e in events for cut in e.cut_sets]
        search_roughly(smooth, x, [search for _, search in pairs])
    points = np.array([s.point if s.nearest is None else s.nearest for _, s in pairs])
    found = np.array([s.nearest is not None or s.point.any() for _, s in pairs])
    owners = np.array([event for event, _ in pairs])[found]
    uses = np.ones(points[found].shape, dtype=bool)
    return Regions(points[found], owners, uses, unfinished=(), undefined=None)
