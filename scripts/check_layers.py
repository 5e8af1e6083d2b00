"""Checks that includes run one way between the layers, and that the runtime stands alone."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

LAYERS = ["runtime", "math", "data", "model", "learn", "control", "io", "sim", "cli"]
# The layer that each public header belongs to.
PUBLIC = {
    "status": "runtime",
    **dict.fromkeys(["error", "matrix"], "math"),
    **dict.fromkeys(["logs"], "data"),
    **dict.fromkeys(["model", "summary", "predict"], "model"),
    **dict.fromkeys(["fit"], "learn"),
    **dict.fromkeys(["mpc", "planner"], "control"),
    **dict.fromkeys(["export", "version"], "io"),
    **dict.fromkeys(["systems", "keedmd"], "sim"),
}
RUNTIME_MAY_INCLUDE = {"cmath", "cstddef", "cstdint", "limits", "type_traits"}


def violations(root: Path) -> Iterator[str]:
    for path in sorted([*root.glob("src/*/*.[ch]pp"), *root.glob("include/keedmd/*.hpp")]):
        public = path.parent.name == "keedmd"
        layer = PUBLIC[path.stem] if public else path.parent.name
        for mark, name in re.findall(r'^#include ([<"])(.*?)[>"]', path.read_text(), re.MULTILINE):
            folder = name.partition("/")[0] if "/" in name else layer
            if mark == "<":
                heavy = public and ("/" in name or "." in name)
                allowed = name in RUNTIME_MAY_INCLUDE if layer == "runtime" else not heavy
            else:
                used = PUBLIC[Path(name).stem] if folder == "keedmd" else folder
                exposed = public and folder != "keedmd"
                allowed = LAYERS.index(used) <= LAYERS.index(layer) and not exposed
            if not allowed:
                yield f"{path.relative_to(root)} ({layer}) may not include {name}"


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(__file__).resolve().parent.parent)) or 0)
