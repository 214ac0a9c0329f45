description: The side impact's failure probabilities at the printed start (Table 5)
problem: side_impact
method: cross_entropy
