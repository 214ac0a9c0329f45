"""The two-level baseline: SQP on the design, with a design-point search inside its constraint."""

from rbo_dist.arrays import Floats
from rbo_dist.method import Job, Outcome, optimizer
from rbo_dist.optimize.first_order.kinks import on_branches
from rbo_dist.optimize.first_order.nested import minimize_nested
from rbo_dist.optimize.first_order.task import DesignOptions, DesignResult, Task, objection


@optimizer(objection=objection, takes_data=False)
def nested_form(job: Job, options: DesignOptions) -> Outcome:
    """Design for a beta target, with a FORM analysis at every trial design.

        minimize cost(x) over the design space, subject to beta(x) >= the target for each event.

    This is the reliability index approach, against which the paper sets its outer approximations.
    """
    return Task(job, options).run(on_branches(_from_start))


def _from_start(task: Task, x: Floats) -> DesignResult:
    return minimize_nested(task, task.analyse(x))
