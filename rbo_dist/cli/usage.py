"""What `rbo-dist --help` and each command's help say below their options."""

from collections.abc import Iterable

MAIN = """\
to begin:
  rbo-dist run problem=beam        solve a shipped problem
  rbo-dist init mine               write a problem of your own to edit
  rbo-dist init mine --from NAME   or copy an example; `rbo-dist list` names them
  rbo-dist COMMAND --help          the keys and examples of a command

exit status: 0 success, 1 a run failed, 2 bad input, 3 a run was infeasible or did not converge,
4 with `run --strict`, a check is missed or too coarse"""

CHECK = """\
Takes the keys of `rbo-dist run`. Shows each variable's range and each failure mode's margin at the
start design, where a slip in units or signs is easy to see.

With --call, the model is called once, at the start design and the medians. That shows its input,
each output with the line it came from, the time taken, and the likely length of the study. Nothing
is stored. If the call fails, the exit status is 1 and its files are kept.

examples:
  rbo-dist check --call problem=bracket/problem.yaml
  rbo-dist check problem=beam problem.constants.L=6
  rbo-dist check study=sborm_targets"""

RUN = """\
what to solve:
  problem=NAME|FILE     a shipped problem (see `rbo-dist list`) or a YAML file
  study=NAME|FILE       these same keys from a YAML file; those given here win
  target=LEVEL          replaces the level of the problem's target
  problem.KEY=VALUE     changes the problem, as in problem.constants.L=6 or
                        problem.design.b.start=9; +problem.KEY=VALUE adds an entry
how to sweep:
  KEY=a,b,c             an axis; range(start,stop,step) too. Axes multiply
  zip=[KEY,KEY]         these keys' lists advance together, as one axis
  KEY=interval(a,b)     with points=N: one axis of N Latin hypercube points over all such keys.
                        Also tag(log,interval(a,b)) and int(interval(a,b))
  points=N              doubling it keeps the runs that are stored
how to solve:
  method=NAME           auto by default. An estimator evaluates the start design
  method=FILE.py:NAME   a method of your own. This runs the file as Python code
  method.OPTION=VALUE   `--cfg job` shows the method's options and their defaults
  confidence=P          probability with which the design must truly meet its target
  samples=N             sample size; by default from the target
  check_samples=N       size of the check of a design on fresh samples
  starts=N              Latin hypercube starts, all with the same seed
  repeats=N             independent sample sets
  seed=N                root of all random numbers; 0 by default
  engine=NAME           compiled (default) or numpy
where:
  out=FOLDER            gets results.zarr, report.html, tables/ and figures/;
                        by default a folder under outputs/
  cluster=NAME          local (default), serial, or another from `rbo-dist list`
  cluster.KEY=VALUE     as in cluster.workers=4 or cluster.address=tcp://127.0.0.1:8786
  parallel=NAME         auto (default), runs, or chunks of one run's samples
  chunk_size=N          samples per chunk
  cache_mb=N            samples kept for later passes, per process

In a shell, put quotes around a word with ( ) or [ ]. The same command on the same folder resumes,
and `rbo-dist status FOLDER` shows how far it has come.

examples:
  rbo-dist run problem=beam confidence=0.95
  rbo-dist run problem=beam target=1e-2,1e-3,1e-4      (the cost of reliability)
  rbo-dist run problem=truss method=sborm method.omega=1.2,1.5,2 starts=10
  rbo-dist run problem=beam target=1e-2,1e-3 samples=5e4,5e5 'zip=[target,samples]'
  rbo-dist run problem=beam 'problem.constants.L=interval(4,5)' points=10
  rbo-dist run problem=beam method=sborm --cfg job     (every key, with its default)

exit status: 0 all runs converged, 1 a run failed, 2 bad input, 3 a run was infeasible or did not
converge. A design can converge and still miss its target: see `check` in the output. With --strict,
the status is 4 if all runs converged but a check is missed or too coarse."""

REPRODUCE = """\
PAPER is a name from `rbo-dist list`; without one, every paper is reproduced.

keys:
  tables=1,2            only these tables and figures
  out=FOLDER            gets report.html, and a folder per paper; outputs/reproduce by default
  repeats=N, starts=N   for the studies that have them
  samples, check_samples, seed, engine, cluster, parallel, chunk_size, cache_mb
                        as for `rbo-dist run`, with one value each

example:
  rbo-dist reproduce sborm tables=1

exit status: 0 all tables were made, whatever their verdicts; 1 some could not be; 2 bad input"""

REPORT = """\
Reads the stored results alone and computes no run, so it also shows a study that is unfinished or
still running. Writes DIR/report.html, which works offline, with DIR/tables and DIR/figures.

example:
  rbo-dist report outputs/reproduce

exit status: 0 all was made, 1 something could not be, 2 no results that can be read"""

STATUS = """\
Gives the number of runs with each status, the failures grouped by cause, and the time left. It
only reads, so give it from another terminal while the study runs, or after it was stopped or
killed. The JSON object has `state` (running, finished, stopped or killed), a count under each
status's name, `failures` and `seconds_left`.

example:
  rbo-dist status outputs/sweep --json

exit status: 0 the study was read, whatever its state; 2 no results that can be read"""

COMPARE = """\
Lists the keys, problem entries and versions that differ, and then the results that differ by more
than their sampling error. Runs are paired by their values of the keys that both studies sweep.
It only reads, and takes unfinished studies and those of earlier releases.

example:
  rbo-dist run problem=beam out=before
  rbo-dist run problem=beam problem.random.P.cov=0.25 out=after
  rbo-dist compare before after

exit status: 0 both were read, whatever differs; 2 no results that can be read"""

RECOMPUTE = """\
`run` and `report` name such runs. The store is first copied to DIR/earlier, and its other runs stay
as they are. A study with data, a model or a method of your own needs those files, so give this
command in the folder where you gave that study. A costly model's stored calls are used again.

example:
  rbo-dist recompute outputs/beam cluster=serial"""

LIST = """\
for more on one choice:
  rbo-dist check problem=truss
  rbo-dist run problem=truss method=sborm cluster=local --cfg job"""


def init(examples: Iterable[str]) -> str:
    names = "".join(f"\n  {name}" for name in examples)
    return f"""\
Writes DIR/problem.yaml and DIR/study.yaml, which run as they are. With --from, it copies the files
of an example instead. If one of the files exists, nothing is written.

NAME is a shipped problem, or one of these examples, which `rbo-dist list` describes:{names}

examples:
  rbo-dist init mine && rbo-dist run problem=mine/problem.yaml
  rbo-dist init bracket --from calculix_bracket"""
