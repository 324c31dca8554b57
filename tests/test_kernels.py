import subprocess
import sys

HEAD = "from lpccmat.support.kernels import kernel\n"


def test_a_cached_kernel_follows_a_kernel_or_a_constant_that_changes_in_another_file(tmp_path):
    (tmp_path / "middle.py").write_text(f"{HEAD}from inner import f\n@kernel\ndef g(): return f()\n")
    (tmp_path / "outer.py").write_text(
        f"{HEAD}from middle import g\nfrom constants import K\n@kernel\ndef h(): return g() + K\n"
    )

    def run(inner, constant):
        (tmp_path / "inner.py").write_text(f"{HEAD}@kernel\ndef f(): return {inner}\n")
        (tmp_path / "constants.py").write_text(f"K = {constant}\n")
        code = "from outer import h; print(h(), 'cached' if h.stats.cache_hits else 'compiled')"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).strip()

    assert [run(1, 10), run(1, 10), run(2, 10), run(2, 20)] == [
        "11 compiled",
        "11 cached",
        "12 compiled",
        "22 compiled",
    ]
