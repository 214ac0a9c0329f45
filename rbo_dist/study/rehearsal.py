"""A model's first calls, made on a worker before a chunked run calls it in the command itself."""

from contextlib import suppress
from functools import partial

from rbo_dist.cluster.suspects import result_of
from rbo_dist.cluster.workers import Task, Workers
from rbo_dist.study.run import Resources, Run
from rbo_dist.verify.means import with_model_of_means
from rbo_dist.verify.model_trial import try_model


def ends_its_process(run: Run, workers: Workers) -> bool:
    """A costly model is called on workers alone, and needs no such trial."""
    model = with_model_of_means(run.problem).model
    if model is None or model.costly:
        return False
    submit = partial(_submit, run, workers)
    return result_of(workers, submit, submit(None)) is None


def _submit(run: Run, workers: Workers, on: str | None) -> Task:
    return workers.submit(_rehearse, run, needs=run.attachments, only_on=on)


def _rehearse(run: Run) -> bool:
    with suppress(Exception, SystemExit):  # the run itself meets these, and reports them
        try_model(with_model_of_means(run.problem), run.job(Resources()).samples(1))
    return True
