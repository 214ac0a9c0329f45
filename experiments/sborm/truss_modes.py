"""Derive the truss's failure modes by a stiffness analysis, and print them as a problem file.

python experiments/sborm/truss_modes.py > conf/problem/truss.yaml
"""

import numpy as np

NODES = {1: (0, 0), 2: (2, 1.6), 3: (2, 0), 4: (4, 1.6), 5: (4, 0), 6: (6, 0)}
MEMBERS = dict(
    enumerate([(1, 2), (1, 3), (2, 3), (2, 4), (2, 5), (3, 4), (3, 5), (4, 5), (4, 6), (5, 6)], 1)
)
AREAS = {"x1": (1, 2, 9, 10), "x2": (3, 8), "x3": (4, 7), "x4": (5, 6)}
HELD = [(1, 0), (1, 1), (6, 1)]  # (node, direction): a pin and a roller
LOADED_NODES = (3, 5)
ROUND_OFF = 1e-9


def span(member: int) -> np.ndarray:
    first, second = MEMBERS[member]
    return np.subtract(NODES[second], NODES[first], dtype=float)


def member_forces(lost: int | None = None) -> dict[int, float] | None:
    """Tension under unit loads, at equal axial rigidity; None if what is left is a mechanism."""
    free = [(node, axis) for node in NODES for axis in (0, 1) if (node, axis) not in HELD]
    members = [member for member in MEMBERS if member != lost]
    lengths = np.array([np.linalg.norm(span(member)) for member in members])
    stretch = np.zeros((len(members), len(free)))
    for row, member in enumerate(members):
        for column, (node, axis) in enumerate(free):
            sign = (node == MEMBERS[member][1]) - (node == MEMBERS[member][0])
            stretch[row, column] = sign * span(member)[axis] / lengths[row]
    stiffness = stretch.T @ (stretch / lengths[:, None])
    if np.linalg.matrix_rank(stiffness) < len(free):
        return None
    load = [-1.0 if node in LOADED_NODES and axis == 1 else 0.0 for node, axis in free]
    forces = stretch @ np.linalg.solve(stiffness, load) / lengths
    return dict(zip(members, forces, strict=True))


def modes_and_cut_sets() -> tuple[dict[str, str], list[list[str]]]:
    area = {member: name for name, members in AREAS.items() for member in members}

    def overload(member: int, force: float) -> str:
        return f"{abs(force):.10g}*P > {area[member]}*R{member}"

    intact = member_forces()
    assert intact is not None
    modes = {f"m{member}": overload(member, force) for member, force in intact.items()}
    cut_sets = []
    for first in MEMBERS:
        redistributed = member_forces(lost=first)
        if redistributed is None:
            cut_sets.append([f"m{first}"])
            continue
        for second, force in redistributed.items():
            if abs(force) > ROUND_OFF:
                modes[f"m{second}_after_{first}"] = overload(second, force)
                cut_sets.append([f"m{first}", f"m{second}_after_{first}"])
    return modes, cut_sets


def problem_file() -> str:
    modes, cut_sets = modes_and_cut_sets()
    volume = " + ".join(
        f"{sum(np.linalg.norm(span(member)) for member in members):.10g}*{name}"
        for name, members in AREAS.items()
    )
    lines = [
        "# Written by experiments/sborm/truss_modes.py.",
        "name: truss",
        "description: Ten-member indeterminate truss (Byun, de Oliveira and Royset, example 2)",
        "design:",
        *(f"  {name}: {{bounds: [1, 2]}}  # area of members {m}" for name, m in AREAS.items()),
        "random:",
        "  P: {dist: normal, mean: 190, std: 19}",
        *(f"  R{member}: {{dist: normal, mean: 276, std: 13.8}}" for member in MEMBERS),
        f"cost: {volume}",
        "failure:",
        *(f"  {name}: {text}" for name, text in modes.items()),
        "cut_sets:",
        *(f"  - [{', '.join(members)}]" for members in cut_sets),
        "target: {buffered_pf: 1e-3}",
    ]
    return "\n".join(lines)


if __name__ == "__main__":
    print(problem_file())
