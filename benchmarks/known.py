"""Folders of other people's models, each with a ``values.csv`` of the best known answers."""

import csv
import os
from collections.abc import Iterator, Sequence
from fnmatch import fnmatch
from pathlib import Path


def folder(kind: str) -> Path:
    """Return the folder that the setting ``LPCCMAT_<KIND>`` names, by default ``../shared/<kind>``."""
    return Path(os.environ.get(f"LPCCMAT_{kind.upper()}", Path(__file__).parents[2] / "shared" / kind))


def listed(kind: str, patterns: Sequence[str]) -> Iterator[tuple[Path, dict[str, str]]]:
    """Yield the file and the row of ``values.csv`` of each model whose name fits a pattern."""
    if not (place := folder(kind)).is_dir():
        print(f"The {kind} models are skipped, since they are absent; set LPCCMAT_{kind.upper()} to their folder.")
        return
    for row in csv.DictReader((place / "values.csv").read_text().splitlines()):
        if any(fnmatch(row["name"], pattern) for pattern in patterns):
            yield place / f"{row['name']}.lp.gz", row
