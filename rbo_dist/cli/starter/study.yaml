# The keys of `rbo-dist run`, kept in a file. A list makes an axis, and axes multiply.
#   rbo-dist run study=study.yaml           runs it, or resumes it
#   rbo-dist run study=study.yaml seed=1    a key on the command line wins
description: What reliability costs, for two spans
problem: problem.yaml  # looked for beside this file
method: auto           # `rbo-dist list` names the others

target: [1e-2, 3e-3, 1e-3]            # replaces the level of the problem's target
problem.constants.span: [3500, 4000]

# confidence: 0.95  # a margin: each design truly meets its target with this probability
# starts: 10        # search from this many starts, and report the distinct optima
# repeats: 5        # solve on this many independent sample sets, and report the spread
# out: results      # the result folder; by default one under outputs/

cluster: serial  # in this process, which suits a small study; `local` uses every core
