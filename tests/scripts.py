"""Running code in a fresh process, with a kernel cache of its own."""

import os
import subprocess
import sys


def run_script(folder, code, **settings):
    (folder / "script.py").write_text(code)
    names = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | settings
    command = [sys.executable, "-B", "script.py"]
    done = subprocess.run(command, cwd=folder, env=names, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr[-2000:]
    return done
