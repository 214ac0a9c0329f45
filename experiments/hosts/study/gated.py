"""A model that waits at a gate on the nodes, so that a link is cut at a known moment."""

import os
import time
from pathlib import Path
from typing import Any


def respond(S: Any, k: float) -> dict[str, Any]:
    if node := os.environ.get("NODE"):
        gate = Path(node, "gate")
        while k >= 4 and gate.exists():
            Path(node, "waiting").touch()
            time.sleep(0.1)
    return {"y": S + 0.1 * k}
