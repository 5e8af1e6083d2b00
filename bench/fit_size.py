"""The size of src/identify: its lines, and its named constants."""

import argparse
import re
from pathlib import Path

from common import ROOT, publish, verdict

CONSTANT = re.compile(r"^\s*(?:inline |static )?constexpr\b", re.MULTILINE)
MOST_TUNED = 60


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, default=ROOT, help="another checkout")
    parser.add_argument("--json", action="store_true")
    folder = parser.parse_args().source / "src/identify"
    texts = {file: file.read_text() for file in folder.rglob("*.[ch]pp")}
    if not texts:
        parser.error(f"{folder} holds no sources")
    counts = {file: len(CONSTANT.findall(text)) for file, text in texts.items()}
    tuned = sum(count for file, count in counts.items() if file.name == "tuning.hpp")
    others, lines = sum(counts.values()) - tuned, sum(text.count("\n") for text in texts.values())
    publish(
        {"tuned_constants": tuned, "other_constants": others, "lines": lines},
        [
            ["src/identify", "measured", "target"],
            ["constants in tuning.hpp", tuned, verdict(tuned, MOST_TUNED)],
            ["named constants elsewhere", others, ""],
            ["lines", lines, ""],
        ],
    )


if __name__ == "__main__":
    main()
