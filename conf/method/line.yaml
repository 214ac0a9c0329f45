# Failure probability from lines along the design points' directions.
name: line
