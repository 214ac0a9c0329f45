description: Three optimizers compared on three problems with pf targets, from 4 starts each
problem: [disk, cantilever, side_impact]
method: [auto, dftr_ce, score_function]
starts: 4
