# The trust region with reweighted cross-entropy samples, for rare pf targets.
name: dftr_ce
