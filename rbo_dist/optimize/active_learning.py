"""`method=active_learning`, for estimates and for designs."""

from rbo_dist.estimate.learning.options import Options
from rbo_dist.estimate.learning.options import objection as learning_objection
from rbo_dist.method import Job, Outcome, lacks_design_task, optimizer
from rbo_dist.optimize import auto, surrogate_design


def objection(job: Job, options: Options) -> str | None:
    if reason := learning_objection(job):
        return reason
    if not (options.optimize and job.problem.design_names):
        return "'confidence' is for designs. Remove that key." if job.confidence else None
    if reason := lacks_design_task(job.problem):
        return f"{reason} Or estimate the start design, with method.optimize=false."
    return surrogate_design.objection(job)


@optimizer(
    objection=objection,
    honours_confidence=True,
    needs_design=False,
    takes_discrete=True,
    takes_risk=True,
)
def active_learning(job: Job, options: Options) -> Outcome:
    """Kriging of a costly model where it decides failure, checked on fresh calls of the model.

    Without design variables it estimates the failure probability; see estimate/learning. With them
    it minimizes the cost on the surrogate before each batch; see optimize/surrogate_design.
    """
    return auto.by_learning(job, options)
