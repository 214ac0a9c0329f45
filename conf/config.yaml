defaults:
  - method: auto
  - cluster: local
  - _self_

study: null          # a shipped study's name, or a YAML file of these keys
problem: null        # a shipped problem's name, or a YAML file
target: null         # replaces the level of the problem's target
samples: null        # by default from the target and a 5% coefficient of variation
check_samples: null  # size of the check of a design
confidence: null     # probability with which the design must truly meet its target
seed: 0
starts: null         # number of Latin hypercube starts, all with the same seed
repeats: null        # number of independent sample sets
zip: null            # keys whose lists advance together, as one axis
points: null         # size of the Latin hypercube over the keys given as interval(a,b)
engine: compiled     # or numpy: slower, and needs no compiler
out: null            # by default a folder under outputs/, named after the study

# These change how the work is spread, and never a result.
parallel: auto       # runs, or chunks (of one run's samples)
chunk_size: null     # samples per chunk
cache_mb: 384        # samples kept for later passes, per process
