"""A cached kernel is the code that was imported, whatever has happened to the sources, the cache or Numba."""

import os
import py_compile
import struct

import numpy as np
import pytest

from lpccmat.support.kernels import intrinsic, kernel, lean, storage
from lpccmat.support.kernels.parts import MARK, stamp
from tests.scripts import run_script

HEAD = "import numpy as np\nfrom lpccmat.support.kernels import by_type, kernel, lean\n"

SCALE = HEAD + "@kernel\ndef scale(x): return x * {}\n"


@pytest.fixture
def call(tmp_path):
    """Return the value of an expression over the module ``loops``, and whether anything was compiled for it."""

    def call(expression, before=""):
        code = f"""import loops
from lpccmat.support.delays import LEDGER
{before}
print({expression}, "compiled" if LEDGER.misses else "cached")"""
        return run_script(tmp_path, code, LPCCMAT_KERNELS="compiled").stdout.strip()

    return call


@pytest.mark.long
def test_a_cached_kernel_follows_a_part_or_a_constant_that_changes_in_another_file(tmp_path, call):
    (tmp_path / "middle.py").write_text(f"{HEAD}from inner import f\n@kernel\ndef g(): return f()\n")
    (tmp_path / "loops.py").write_text(
        f"{HEAD}from middle import g\nimport sizes\n@kernel\ndef h(): return g() + sizes.K"
    )

    def run(inner, constant):
        (tmp_path / "inner.py").write_text(f"{HEAD}@lean\ndef f(): return {inner}\n")
        (tmp_path / "sizes.py").write_text(f"K = {constant}\n")
        return call("loops.h()")

    found = [run(1, 10), run(1, 10), run(2, 10), run(2, 20)]
    assert found == ["11 compiled", "11 cached", "12 compiled", "22 compiled"]


@pytest.mark.parametrize(
    "source",
    [
        "K = (1, {})\ndef f(): return K[1]",
        "K = np.uint64({})\ndef f(): return K",
        "K = np.full(5000, 1); K[2500] = {}\ndef f(): return K[2500]",
        "K = {}\ndef f(): return [K for _ in range(2)]",
        "@lean\ndef g(k={}): return k\ndef f(): return g()",
        "class K(IntEnum): A = {}\ndef f(): return K.A",
        "class T(NamedTuple): a{}: int\ndef f(): return T(1)",
        "class T(NamedTuple): a: int = {}\ndef f(): return T()",
        "def helper(): return {}\n@intrinsic(lambda _: helper())\ndef g(): pass\ndef f(): return g()",
        "class T(NamedTuple):\n @lean\n def g(t): return {}\n@by_type(T)\ndef g(t): t.g()\ndef f(t): return g(t)",
    ],
)
def test_the_stamp_covers_whatever_numba_freezes(source):
    def stamp_with(number):
        names = {"intrinsic": intrinsic, "lean": lean, "np": np}
        exec(f"{HEAD}from enum import IntEnum\nfrom typing import NamedTuple\n{source.format(number)}", names)
        return stamp(getattr(kernel(names["f"]), MARK))

    assert stamp_with(2) == stamp_with(2) != stamp_with(3)


@pytest.mark.long
def test_an_upgrade_under_a_running_process_leaves_each_release_its_own_code(tmp_path, call):
    (tmp_path / "loops.py").write_text(SCALE.format(3))
    old = call("loops.scale(2)", before=f"open('loops.py', 'w').write({SCALE.format(50)!r})")
    assert (old, call("loops.scale(2)")) == ("6 compiled", "100 compiled")


@pytest.mark.long
def test_kernels_are_kept_without_their_sources(tmp_path, call):
    (source := tmp_path / "loops.py").write_text(SCALE.format(3))
    py_compile.compile(source, source.with_suffix(".pyc"))
    source.unlink()
    assert [call("loops.scale(2)"), call("loops.scale(2)")] == ["6 compiled", "6 cached"]


def test_damage_inside_the_machine_code_is_noticed_and_repaired(tmp_path, call):
    (tmp_path / "loops.py").write_text(SCALE.format(0.375))
    call("loops.scale(8.0)")
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    file.write_bytes(whole.replace(struct.pack("d", 0.375), struct.pack("d", 0.5)))
    assert [call("loops.scale(8.0)"), call("loops.scale(8.0)")] == ["3.0 compiled", "3.0 cached"]


@pytest.mark.skipif(os.name != "posix", reason="these are POSIX's permissions")
@pytest.mark.parametrize("opened", ["", "code.nbc"])
def test_an_entry_that_anyone_can_write_to_is_not_loaded(tmp_path, monkeypatch, opened):
    monkeypatch.setattr(storage, "folders", lambda: ([tmp_path], tmp_path))
    with storage.new_entry("entry") as draft:
        (draft / "code.nbc").write_bytes(b"code")
    assert storage.find("entry") == tmp_path / "entry"
    (tmp_path / "entry" / opened).chmod(0o777)
    assert storage.find("entry") is None


@pytest.mark.skipif(os.name != "posix", reason="these are POSIX's permissions")
def test_a_cache_that_anyone_can_write_to_is_passed_over(tmp_path, monkeypatch):
    (public := tmp_path / "public").mkdir()
    public.chmod(0o777)
    monkeypatch.setattr(storage, "usual_folders", lambda: [public, tmp_path / "own"])
    assert storage.folders.__wrapped__() == ([tmp_path / "own"], tmp_path / "own")


@pytest.mark.long
def test_a_full_disk_costs_only_the_cache(tmp_path, call):
    (tmp_path / "loops.py").write_text(SCALE.format(3))
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert [call("loops.scale(2)", before=full), call("loops.scale(2)")] == ["6 compiled"] * 2


SHAPES = f"""{HEAD}from typing import NamedTuple
from lpccmat.support.kernels.instructions import trailing_zeros
class Square(NamedTuple):
    sides: np.ndarray
    @lean
    def area(self, k): return self.sides[k] ** 2
class Box(NamedTuple):
    sides: np.ndarray
    @lean
    def area(self, k): return self.sides[k] * self.sides[k + 1]
@by_type(Square, Box)
def area(shape, k): return shape.area(k)
@kernel
def ones(count): return np.ones(count)
@kernel
def total(shape, word=np.uint64(8)): return area(shape, 0) + ones(2).sum() + trailing_zeros(word)
"""


@pytest.mark.parametrize(
    ("change", "has_shortcuts"),
    [
        ("pass", True),
        ("numba.version_info = numba.version_info._replace(short=(9, 0))", False),
        pytest.param("del numba.core.codegen.JITCodeLibrary", False, marks=pytest.mark.long),
    ],
)
def test_every_kind_of_part_compiles_with_and_without_numbas_private_names(tmp_path, call, change, has_shortcuts):
    (tmp_path / "loops.py").write_text(SHAPES)
    before = f"import numba, numpy as np\n{change}\nfrom lpccmat.support.kernels.compiled import shortcuts"
    totals = "*(loops.total(shape(np.array([3.0, 4.0]))) for shape in (loops.Square, loops.Box)), bool(shortcuts)"
    assert [call(totals, before), call(totals, before)] == [
        f"14.0 17.0 {has_shortcuts} {how}" for how in ("compiled", "cached")
    ]
