"""The two-level baseline: SQP on the design, with a design-point search inside its constraint."""

from rbo_dist.arrays import Floats
from rbo_dist.method import Job, Method, Outcome
from rbo_dist.optimize.first_order.nested import minimize_nested
from rbo_dist.optimize.first_order.task import DesignOptions, Task, Verdict, objection


def minimize(job: Job, options: DesignOptions) -> Outcome:
    return Task(job, options).run(_from_start)


def _from_start(task: Task, x: Floats) -> Verdict:
    return minimize_nested(task, task.analyse(x))


METHOD = Method(DesignOptions, minimize, objection, optimizes=True)
