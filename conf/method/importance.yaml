# Failure probability from weighted samples around the design points.
name: importance
