import os
import subprocess
import sys

KERNEL = """
import sys
from typing import NamedTuple

import numpy as np
from helpers import offset

from rescore.base.arrays import F32, Matrix
from rescore.base.kernels import kernel

class Pair(NamedTuple):
    table: Matrix[F32]
    row: int

@kernel
def pick(flag: bool, pair: Pair, scale: float) -> tuple[float, bool, int]:
    return scale * pair.table[pair.row, 1], not flag, offset() - pair.table.shape[1]

table = np.arange(6, dtype=np.float32).reshape(2, 3)
print(*pick(True, Pair(table, int(sys.argv[1])), 0.5), "llvmlite.binding" in sys.modules)
"""
HELPER = """
from rescore.base.kernels import helper

@helper
def offset():
    return {}
"""


def test_the_cache_spares_llvm_and_notices_edits_and_damage(tmp_path):
    def run(row=1, **variables):
        kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        command = [sys.executable, "-B", tmp_path / "main.py", str(row)]
        done = subprocess.run(command, env=kept | variables, capture_output=True, text=True)
        return done.stdout.split() or done.stderr

    (tmp_path / "main.py").write_text(KERNEL)
    (tmp_path / "helpers.py").write_text(HELPER.format(1))
    assert run() == ["2.0", "False", "-2", "True"]
    assert run() == ["2.0", "False", "-2", "False"]

    (tmp_path / "helpers.py").write_text(HELPER.format(7))
    assert run() == ["2.0", "False", "4", "True"]

    (cached,) = tmp_path.rglob("*.kernel")
    cached.write_bytes(cached.read_bytes()[:-40])
    assert run() == ["2.0", "False", "4", "True"]

    assert "IndexError: the kernel pick" in run(row=2, NUMBA_BOUNDSCHECK="1")
