description: The score function on the side impact, which the cross-entropy paper reports to fail
problem: side_impact
method: score_function
