"""A study's saved records: one JSON file for each instance, written whole or not at all."""

import hashlib
import json
import math
from dataclasses import asdict
from pathlib import Path

from lpccmat.errors import LpccError
from lpccmat.study.measuring import Cell, Instance, Record
from lpccmat.support.files import replacing

VERSION = 1
"""A change to what is stored needs a new version, a reader for the old one, and a sample in the tests."""


class Store:
    """The records in ``folder/records``, all made under one time limit."""

    def __init__(self, folder: Path, time_limit: float) -> None:
        self._folder, self._time_limit = folder / "records", time_limit
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise LpccError(f"{folder} cannot hold the results: {error.strerror}.") from None

    def save(self, record: Record) -> None:
        content = {"version": VERSION, "time_limit": self._time_limit, **asdict(record)}
        for cell in content["cells"].values():  # strict JSON has no infinity
            if cell["value"] is not None and math.isinf(cell["value"]):
                cell["value"] = str(cell["value"])
        with replacing(self._path(record.instance)) as file:
            file.write(json.dumps(content, indent=1).encode())

    def load(self, instance: Instance) -> Record | None:
        if not (path := self._path(instance)).exists():
            return None
        record, time_limit = read_record(path)
        if time_limit != self._time_limit:
            raise LpccError(
                f"{self._folder.parent} has a time limit of {time_limit:g} s, not {self._time_limit:g} s. "
                "Resume with that limit, or choose another folder."
            )
        return record

    def _path(self, instance: Instance) -> Path:
        own_file = instance.family == "file"
        name = hashlib.sha256(ascii(instance.size).encode()).hexdigest()[:16] if own_file else instance.size
        return self._folder / f"{instance.family}-{name.replace(' ', '-')}-seed{instance.seed}.json"


def read_record(path: Path) -> tuple[Record, float]:
    """Return a saved record and its time limit."""
    try:
        content = json.loads(path.read_bytes())
        if (version := content["version"]) == VERSION:
            cells = {
                name: Cell(None if cell["value"] is None else float(cell["value"]), cell["status"], cell["time"])
                for name, cell in content["cells"].items()
            }
            record = Record(Instance(**content["instance"]), cells, content["rejected"], content["digest"])
            return record, content["time_limit"]
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise LpccError(f"{path} is not a readable study record ({error}); delete it to run it again.") from None
    raise LpccError(f"{path} has format version {version}, and this lpccmat reads {VERSION}; upgrade it.")
