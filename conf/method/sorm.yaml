# Second-order failure probability, from the curvatures at the design points.
name: sorm
