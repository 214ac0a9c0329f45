"""Fuzzes one parser with atheris. docs/versions-and-fuzzing.md says how to read the result."""

import argparse
import os
import sys
from pathlib import Path

try:
    import atheris
except ImportError:
    sys.exit('Fuzzing needs atheris. Install it with pip install -e ".[fuzz]".')

_HANG_SECONDS = 20
_LONG = 90_000  # bytes; just within the longest expression

with atheris.instrument_imports(include=["rbo_dist"]):
    from fuzz_targets import TARGETS, WAYS


def stretched(data: bytes) -> bytes:
    """Repeats the piece that the last two bytes choose. Slow patterns show only on long text."""
    if len(data) < 4:
        return data
    data, start, length = data[:-2], 1 + data[-2] % (len(data) - 3), 1 + data[-1] % 16
    return data[:start] + data[start : start + length] * (_LONG // length) + data[start:]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("finding", nargs="?", type=Path, help="run this saved input alone")
    parser.add_argument("--seconds", type=int, default=180)
    parser.add_argument("--long", action="store_true", help="stretch each input, to find hangs")
    parser.add_argument("--out", type=Path, default=Path("outputs/fuzz"))
    given = parser.parse_args()
    target = TARGETS[given.target]
    out = given.out.absolute() / (given.target + "-long" * given.long)
    (corpus := out / "corpus").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds):
        for way in range(WAYS):
            (corpus / f"seed-{number}-{way}").write_bytes(
                bytes([way]) + seed + b"\0\0" * given.long
            )
    words = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in target.words)
    (out / "words").write_text("".join(f'"{word}"\n' for word in words))
    flags = {
        "max_total_time": given.seconds,
        "timeout": _HANG_SECONDS,
        "max_len": 256 if given.long else 2048,
        "len_control": 0,
        "dict": out / "words",
        "artifact_prefix": f"{out}{os.sep}",
        "print_final_stats": 1,
    }
    inputs = given.finding.absolute() if given.finding else corpus
    line = [sys.argv[0], *(f"-{flag}={value}" for flag, value in flags.items()), str(inputs)]
    os.chdir(out)
    atheris.Setup(line, (lambda data: target(stretched(data))) if given.long else target)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
