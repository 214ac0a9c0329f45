# The trust region with one plain sample per step, reweighted to the designs nearby.
name: dftr_reweighted
