r"""The ten-bar cantilever truss, by the stiffness method. Units are inches and kips.

5-----3-----1      Nodes 5 and 6 are held. The loads act downward at nodes 4 and 2.
| \ / | \ / |      Bars 0 to 3 are the chords, 4 and 5 the posts, and 6 to 9 the diagonals.
| / \ | / \ |
6-----4-----2
"""

import numpy as np

NODES = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
BARS = (
    np.array([[5, 3], [3, 1], [6, 4], [4, 2], [3, 4], [1, 2], [5, 4], [6, 3], [3, 2], [4, 1]]) - 1
)
SPANS = NODES[BARS[:, 1]] - NODES[BARS[:, 0]]
LENGTHS = np.linalg.norm(SPANS, axis=1)

# Each bar's stretch for a unit move of each of the 8 free coordinates.
STRETCH = np.zeros((10, 6, 2))
STRETCH[range(10), BARS[:, 1]] = SPANS / LENGTHS[:, None]
STRETCH[range(10), BARS[:, 0]] = -SPANS / LENGTHS[:, None]
STRETCH = STRETCH.reshape(10, 12)[:, :8]
STIFFNESS = np.einsum("bi,bj,b->bij", STRETCH, STRETCH, 1 / LENGTHS).reshape(10, 64)


def respond(A, P, E):
    """A is (points, 10), P is (points, 2) and E is (points,)."""
    loads = np.zeros((len(E), 8, 1))
    loads[:, [7, 3], 0] = -P
    moves = np.linalg.solve((A @ STIFFNESS).reshape(-1, 8, 8), loads)[..., 0]  # times E
    return {"stress": moves @ STRETCH.T / LENGTHS, "tip": -moves[:, 3] / E}
