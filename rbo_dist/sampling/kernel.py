"""Writes and compiles the loop that gives each event's limit state for a block of samples.

The source holds only operations from the fixed table and numbered values. No text of a problem
file reaches it.
"""

import hashlib
import importlib.util
import itertools
import os
import sys
from collections import Counter
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import platformdirs

from rbo_dist.locks import Locked, locked
from rbo_dist.numerics.stand_ins import uses_numba
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.repeats import minimal
from rbo_dist.sampling.blocks import LANES, STRIDE
from rbo_dist.sampling.stages import stages_of
from rbo_dist.sampling.streams import BLOCK

# (tiles, live tiles, scalars, out) -> whether a mode was NaN. out is (events, BLOCK), flat.
Kernel = Callable[..., bool]

_SIGNATURE = "boolean(float64[::1], float64[::1], float64[::1], float64[::1])"
# NumPy does this many operations on a sample in about the time that a kernel takes to compile.
_WORTH_COMPILING = 1e9
_LONG_KERNEL = 600  # lines; beyond it, the time to compile grows about with their square
_OVERHEAD = 2000  # of one NumPy call, in samples
_interpreted: Counter[str] = Counter()


def cache_folder() -> Path:
    return Path(os.environ.get("RBO_DIST_CACHE") or platformdirs.user_cache_path("rbo_dist"))


def kernel_if_worth_it(problem: Problem, samples: int) -> Kernel | None:
    """None while all of this process's passes together take less time than compiling would.

    Kernels hold only operations that IEEE 754 rounds exactly, so NumPy gives the same bits.
    """
    if problem.gates:
        return None  # their order statistic is NumPy's, and needs every member from NumPy too
    source = kernel_source(problem)
    lines = source.count("\n")
    worth = int(_WORTH_COMPILING * max(lines / _LONG_KERNEL, 1) ** 2)
    if _interpreted[source] < worth and uses_numba() and _was_compiled(source):
        _interpreted[source] = worth
    if _interpreted[source] < worth:
        _interpreted[source] += (samples + _OVERHEAD) * lines
    return _compile(source) if _interpreted[source] >= worth else None


@lru_cache(maxsize=256)
def kernel_source(problem: Problem) -> str:
    stages, graph = stages_of(problem), problem.formulas.graph
    names = {node: f"s{index}" for index, node in enumerate(stages.scalars)}
    body: list[str] = []
    assigned: dict[str, str] = {}

    def assign(code: str) -> str:
        if code not in assigned:
            assigned[code] = f"v{len(assigned)}"
            body.append(f"{assigned[code]} = {code}")
        return assigned[code]

    def fold(values: list[str], sign: str) -> str:
        # In pairs, so that the processor need not wait for each comparison in turn.
        values = list(dict.fromkeys(values))
        while len(values) > 1:
            a, b, *values = values
            values.append(assign(f"{a} if {a} {sign} {b} else {b}"))
        return values[0]

    def system(cut_sets: list[list[str]]) -> str:
        """A member that several cut sets share is compared once, which changes no value."""
        terms = [members[0] for members in cut_sets if len(members) == 1]
        left = [members for members in cut_sets if len(members) > 1]
        while left:
            ((shared, count),) = Counter(itertools.chain(*left)).most_common(1)
            if count == 1:
                break
            rests = [[m for m in members if m != shared] for members in left if shared in members]
            terms.append(fold([shared, system(rests)], "<"))
            left = [members for members in left if shared not in members]
        return fold([*terms, *(fold(members, "<") for members in left)], ">")

    for array, nodes in (("tile", stages.columns), ("live_tile", stages.live_columns)):
        names |= {node: assign(f"{array}[{i * STRIDE} + lane]") for i, node in enumerate(nodes)}
    for node in stages.steps:
        operation, inputs, _, _ = graph.nodes[node]
        names[node] = assign(str(operation.code).format(*(names[source] for source in inputs)))
    modes = [names[node] for node in problem.formulas.modes.values()]
    scalars = len(stages.scalars)
    if problem.may_scale_modes:
        modes = [assign(f"{mode} * s{scalars + index}") for index, mode in enumerate(modes)]
        scalars += len(modes)
    counted = dict.fromkeys(modes[mode] for mode in problem.counted_modes)
    body += [f"undefined |= {mode} != {mode}" for mode in counted]
    for index, event in enumerate(problem.events):
        result = system([[*cut] for cut in minimal([modes[m] for m in c] for c in event.cut_sets)])
        body.append(f"out_tile[{index * BLOCK} + lane] = {result}")
    lines = [
        "import numpy as np",
        "def kernel(tiles, live_tiles, scalars, out):",
        *(f"    s{index} = scalars[{index}]" for index in range(scalars)),
        "    undefined = False",
        f"    for index in range(len(tiles) // {len(stages.columns) * STRIDE}):",
        f"        tile = tiles[index * {len(stages.columns) * STRIDE}:]",
        f"        live_tile = live_tiles[index * {len(stages.live_columns) * STRIDE}:]",
        f"        out_tile = out[index * {LANES}:]",
        f"        for lane in range({LANES}):",
        *(f"            {line}" for line in body),
        "    return undefined",
    ]
    return "\n".join(lines) + "\n"


def _path(source: str) -> Path:
    digest = hashlib.sha256(source.encode()).hexdigest()[:24]
    return cache_folder() / "kernels" / f"rbo_dist_kernel_{digest}.py"


@lru_cache(maxsize=256)
def _was_compiled(source: str) -> bool:
    return os.path.exists(_path(source))


@cache
def _compile(source: str) -> Kernel:
    from rbo_dist.numerics.jit import compiled, warn_of_no_cache  # numba is slow to import

    path = _path(source)
    name = path.stem
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        # One process compiles while the others wait, and then they load its work.
        with locked(path.with_suffix(".lock"), patience=600):
            if not path.exists() or path.read_bytes() != source.encode():
                path.write_bytes(source.encode())
            specification = importlib.util.spec_from_file_location(name, path)
            assert specification is not None
            module = sys.modules[name] = importlib.util.module_from_spec(specification)
            exec(compile(source, path, "exec"), vars(module))
            return compiled(module.kernel, _SIGNATURE)
    except (OSError, Locked) as error:
        warn_of_no_cache(path.parent, error)
        namespace: dict[str, Any] = {}
        exec(source, namespace)
        return compiled(namespace["kernel"], _SIGNATURE)
