"""Writes optima.json: the cost of each plant's tasks under the yardstick's MPC."""

import argparse
import json

from common import OPTIMA, chosen
from loops import field, textbook
from loops.exact_mpc import optimum


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", help="the others keep their stored figures")
    plants = textbook.PLANTS | {name: case.make for name, case in field.CASES.items()}
    optima = json.loads(OPTIMA.read_text()) if OPTIMA.exists() else {}
    for name in chosen(parser.parse_args().plants, plants):
        stored, optima[name] = optima.get(name), float(f"{optimum(plants[name]()):.6g}")
        print(f"{name}: {optima[name]}, and was {stored}", flush=True)
    OPTIMA.write_text(json.dumps({n: optima[n] for n in plants if n in optima}, indent=2) + "\n")


if __name__ == "__main__":
    main()
