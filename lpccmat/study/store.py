"""A study's folder: a JSON record for each instance, written whole or not at all, and the tables of them all."""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import asdict, astuple
from pathlib import Path

from lpccmat.errors import LpccError
from lpccmat.study.measuring import Cell, Instance, Record
from lpccmat.study.summary import paper_figures
from lpccmat.support.files import check_folder, replacing, spare_path
from lpccmat.support.options import FAMILY_SIZES

VERSION = 2
"""A change to what is stored needs a new version, a reader for the old one, and a sample in the tests."""

FAMILIES = (*FAMILY_SIZES, "file")

WRITTEN = ".lpccmat-written"
"""This file lists the digests of the tables that studies wrote here. Any other content is the user's."""

BEGINNINGS = {
    "results.csv": b"family,size,",
    "summary.csv": b"family,size,",
    "tables.md": b"Gaps are in",
    "gaps.png": b"\x89PNG",
}
"""A folder with records of version 1 has no such list, so its tables are known by how they begin."""


class Store:
    """The records in ``folder/records``, all made under one time limit, and the files beside them."""

    def __init__(self, folder: Path, time_limit: float) -> None:
        self._folder, self._time_limit = folder, time_limit
        try:
            (folder / "records").mkdir(parents=True, exist_ok=True)
            for path in (folder / "records" / "record.json", folder / WRITTEN):
                check_folder(path)
            if not (folder / WRITTEN).exists():
                tables = [folder / name for name in BEGINNINGS if (folder / name).is_file()] * bool(self.records())
                self._list(old for path in tables if (old := path.read_bytes()).startswith(BEGINNINGS[path.name]))
        except OSError as error:
            raise LpccError(f"{folder} cannot hold the results: {error.strerror}.") from None

    def save(self, record: Record) -> None:
        content = {"version": VERSION, "time_limit": self._time_limit, **asdict(record)}
        for cell in content["cells"].values():  # strict JSON has no infinity
            if cell["value"] is not None and math.isinf(cell["value"]):
                cell["value"] = str(cell["value"])
        with replacing(self._path(record.instance)) as file:
            file.write(json.dumps(content, indent=1).encode())

    def records(self) -> dict[Instance, Record]:
        """Return the records of every study in the folder, in the order of the paper's rows and then by name."""
        records = {}
        for path in (path for family in FAMILIES for path in self._folder.glob(f"records/{family}-*-seed*.json")):
            record, time_limit = read_record(path)
            if time_limit != self._time_limit:
                raise LpccError(
                    f"{self._folder} has a time limit of {time_limit:g} s, not {self._time_limit:g} s. "
                    "Resume with that limit, or choose another folder."
                )
            if path == self._path(record.instance):  # and not a copy
                records[record.instance] = record
        rows = {row: k for k, row in enumerate(paper_figures())}
        order = sorted(records, key=lambda each: (rows.get((each.family, each.size), len(rows)), astuple(each)))
        return {instance: records[instance] for instance in order}

    def write(self, name: str, content: bytes) -> None:
        """Write a table or a picture. A file of that name that the user wrote or changed is kept."""
        digests = self._list([content])
        with replacing(spare_path(self._folder / name, lambda old: _digest(old) in digests)) as file:
            file.write(content)

    def _list(self, contents: Iterable[bytes]) -> set[bytes]:
        """Add these contents to `WRITTEN`, and return all its digests."""
        path = self._folder / WRITTEN
        with replacing(path) as file:
            digests = {*(path.read_bytes().split() if path.exists() else ()), *map(_digest, contents)}
            file.write(b"\n".join(sorted(digests)))
        return digests

    def _path(self, instance: Instance) -> Path:
        own_file = instance.family == "file"
        name = hashlib.sha256(ascii(instance.size).encode()).hexdigest()[:16] if own_file else instance.size
        return self._folder / "records" / f"{instance.family}-{name.replace(' ', '-')}-seed{instance.seed}.json"


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def read_record(path: Path) -> tuple[Record, float]:
    """Return a saved record and its time limit."""
    try:
        content = json.loads(path.read_bytes())
        if (version := content["version"]) in (1, VERSION):
            cells = {
                name: Cell(None if cell["value"] is None else float(cell["value"]), cell["status"], cell["time"])
                for name, cell in content["cells"].items()
            }
            origin = content["digest"], content["folder"] if version > 1 else ""
            return Record(Instance(**content["instance"]), cells, content["rejected"], *origin), content["time_limit"]
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise LpccError(f"{path} is not a readable study record ({error}); delete it to run it again.") from None
    raise LpccError(f"{path} has format version {version}, and this lpccmat reads up to {VERSION}; upgrade it.")
