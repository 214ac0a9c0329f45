design: {r: {bounds: [5, 40], start: 13}}
constants: {k: 0}
random: {S: {dist: normal, mean: 10, std: 2}}
model: {python: "gated.py:respond", outputs: [y], vectorized: false, on_error: failure}
cost: r
failure: {breaks: y > r}
target: {pf: 1e-2}
