"""Where the test data lives."""

import csv
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "data" / "cases"
INPUTS = ROOT / "tests" / "data" / "inputs"
FAULTS = ROOT / "tests" / "data" / "faults"
STATED = ROOT / "tests" / "data" / "stated"
USERS = ROOT / "tests" / "data" / "users"
STORED = ROOT / "tests" / "data" / "stored"
PUBLIC = Path(os.environ.get("LPCCMAT_PUBLIC", ROOT.parent / "shared" / "public"))
STRUCTURED = Path(os.environ.get("LPCCMAT_STRUCTURED", ROOT.parent / "shared" / "structured"))

needs_public = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="the public instances are absent; set LPCCMAT_PUBLIC to their folder"
)
needs_structured = pytest.mark.skipif(
    not STRUCTURED.is_dir(), reason="the structured models are absent; set LPCCMAT_STRUCTURED to their folder"
)


def published():
    """The figures of each public file; nothing if they are absent."""
    rows = csv.DictReader((PUBLIC / "values.csv").read_text().split()) if PUBLIC.is_dir() else ()
    return {row.pop("file"): {key: float(text) for key, text in row.items() if text and key != "sense"} for row in rows}
