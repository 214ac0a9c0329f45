"""What is wanted of a table, and how its columns are found by name."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rbo_dist.arrays import Floats, Indices
from rbo_dist.errors import InputError, unknown

# Values (rows, columns), and each row's number as the file's own tools show it.
Chunk = tuple[Floats, Indices]
CHUNK_ROWS = 65_536  # read at once: bounds memory, and spreads the cost of each read


@dataclass(frozen=True)
class TableRequest:
    path: Path
    columns: tuple[str, ...]
    sheet: str | None = None
    decimal: str | None = None
    # Filled while reading: what was assumed or passed over.
    notes: list[str] = field(default_factory=list, compare=False)

    def error(self, reason: str, row: int | None = None, column: int | None = None) -> InputError:
        place = [str(self.path)]
        place += [] if row is None else [f"row {row}"]
        place += [] if column is None else [f"column '{self.columns[column]}'"]
        return InputError(f"{', '.join(place)}: {reason}")

    def positions(self, header: Sequence[str], row: int | None = None) -> list[int]:
        """Where each wanted column is in `header`."""
        positions: dict[str, int] = {}
        for name in self.columns:
            found = matches(name, header)
            if not found:
                names = [_tidy(cell)[:60] for cell in header[:500] if _tidy(cell)]
                reason = f"{unknown('column', name, names)} Correct data.columns, or the header."
                raise self.error(reason, row)
            if len(found) > 1:
                numbers = " and ".join(str(position + 1) for position in found[:2])
                raise self.error(f"columns {numbers} are both named '{name}'. Rename one.", row)
            for other in (o for o, taken in positions.items() if taken == found[0] and o != name):
                raise self.error(
                    f"'{other}' and '{name}' both match column {found[0] + 1}. Add the missing "
                    "column, or correct data.columns.",
                    row,
                )
            positions[name] = found[0]
        return [positions[name] for name in self.columns]


def matches(name: str, header: Sequence[str]) -> list[int]:
    """Letter case counts only where it tells columns apart, as with `p` and `P`."""
    wanted, cells = _tidy(name), [_tidy(cell) for cell in header]
    exact = [i for i, cell in enumerate(cells) if cell == wanted]
    return exact or [i for i, cell in enumerate(cells) if _loose(cell) == _loose(wanted)]


def _tidy(name: str) -> str:
    text = re.sub("[\ufeff\u200b-\u200f]", "", unicodedata.normalize("NFKC", name))
    return " ".join(text.split())


def _loose(name: str) -> str:
    # NumPy's savetxt writes '#' before a header.
    return name.casefold().replace(" ", "").lstrip("#")
