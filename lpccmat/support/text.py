"""CSV and JSON that any reader takes for what they are."""

import csv
import io
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    def field(value: object) -> object:
        if isinstance(value, str):  # a spreadsheet would run such text as a formula
            return f"'{value}" if re.match(r"\s*[=+\-@]|[\t\r\n]", value) else value
        return None if isinstance(value, float) and math.isnan(value) else value

    text = io.StringIO()
    csv.writer(text).writerows([field(value) for value in row] for row in rows)
    return text.getvalue()


def json_text(value: Mapping[str, Any]) -> str:
    """Return strict JSON, in which an infinite number is null."""
    return json.dumps(_plain(value), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
