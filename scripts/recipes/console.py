"""The arguments and the tables that the Mandarin recipes share."""

import argparse
import logging
from pathlib import Path


def recipe_parser(description: str | None) -> argparse.ArgumentParser:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of corpora")
    parser.add_argument("exp", type=Path, help="the folder of recipe output")
    parser.add_argument("--jobs", type=int, default=1)
    return parser


def print_table(header: list[str], rows: list[list[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()
