design: {area: {bounds: [1, 20]}}
data: {file: loads.npy, columns: [P]}
random: {strength: {dist: lognormal, mean: 40, cov: 0.08}}
cost: area
failure: {yields: P > area*strength}
target: {pf: 1e-2}
