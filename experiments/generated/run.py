"""Solve generated problems with the defaults, and compare the answers with the true ones.

python experiments/generated/run.py [count=300] [seed=0] [kind=estimate|design]
                                    [only=FAMILY_OR_INDEX] [workers=2] [dump=FILE.yaml]

`dump` writes the problem of `only=INDEX`, and solves nothing. The exit status is 1 if a converged
answer is wrong, or if too few converge or too few intervals hold.
"""

import itertools
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import yaml
from generator import FAMILIES, KINDS, family_of, kind_of, make_case
from judging import Verdict, solve_and_judge, totals

_DEFAULTS = {"count": "300", "seed": "0", "kind": "", "only": "", "workers": "2", "dump": ""}


def read_keys(arguments: Sequence[str]) -> dict[str, str]:
    keys = _DEFAULTS | dict(argument.partition("=")[::2] for argument in arguments)
    only, kind = keys["only"], keys["kind"]
    if keys.keys() != _DEFAULTS.keys() or kind not in ("", *KINDS):
        sys.exit(__doc__)
    for name, least in (("count", 1), ("seed", 0), ("workers", 1)):
        if not keys[name].isdecimal() or int(keys[name]) < least:
            sys.exit(f"{name} must be a whole number, at least {least}.")
    families = KINDS.get(kind, FAMILIES)
    if only and not only.isdecimal() and only not in families:
        sys.exit(f"only must be an index or one of: {', '.join(families)}.")
    if keys["dump"] and not only.isdecimal():
        sys.exit("dump writes one problem. Give only=INDEX too.")
    return keys


def chosen_indices(count: int, kind: str, only: str) -> list[int]:
    if only.isdecimal():
        return [int(only)]
    wanted = (
        i for i in itertools.count() if kind in ("", kind_of(i)) and only in ("", family_of(i))
    )
    return list(itertools.islice(wanted, count))


def verdicts_of(seed: int, indices: Sequence[int], workers: int) -> Iterator[Verdict]:
    if min(workers, len(indices)) == 1:
        yield from map(partial(solve_and_judge, seed), indices)
        return
    with ProcessPoolExecutor(workers) as pool:
        yield from pool.map(partial(solve_and_judge, seed), indices)


def dump(seed: int, index: int, file: Path) -> None:
    case = make_case(seed, index)
    truth, optimum = case.truth, [float(f"{x:.6g}") for x in case.truth.optimum]
    known = f"cost {truth.cost:.6g} at {optimum}" if optimum else f"pf {truth.pf:.6g}"
    text = yaml.safe_dump(case.problem, sort_keys=False, default_flow_style=None, width=100)
    file.write_text(f"# Truly {known}. Solved with seed={case.run_seed}.\n{text}")


def main(arguments: Sequence[str]) -> int:
    keys = read_keys(arguments)
    seed, indices = (
        int(keys["seed"]),
        chosen_indices(int(keys["count"]), keys["kind"], keys["only"]),
    )
    if keys["dump"]:
        dump(seed, indices[0], Path(keys["dump"]))
        return 0
    verdicts = []
    for verdict in verdicts_of(seed, indices, int(keys["workers"])):
        verdicts.append(verdict)
        if not verdict.is_right or len(indices) == 1:
            again = f"seed={seed} only={verdict.index}"
            print(f"{verdict} [Again: {again}. As YAML: {again} dump=case.yaml]", flush=True)
    lines, is_good = totals(verdicts)
    print(*lines, sep="\n")
    return int(not is_good)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
