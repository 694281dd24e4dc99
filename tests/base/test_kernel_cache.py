import os
import subprocess
import sys

import numpy as np
import pytest

from rescore.base.jit.dependencies import dependencies

MAIN = """
import logging, math, sys
from typing import NamedTuple

import numpy as np
from helpers import offset

from rescore.base.arrays import F32, Matrix
from rescore.base.instructions import count_bits
from rescore.base.kernels import kernel

class Pair(NamedTuple):
    table: Matrix[F32]
    row: int

@kernel
def pick(flag: bool, pair: Pair, scale: float) -> tuple[float, bool, int]:
    value = math.lgamma(scale) + pair.table[pair.row, 1] if flag else math.log(scale)
    return value, not flag, offset() + count_bits(pair.table.shape[1])

logging.basicConfig(level=logging.INFO)
table = np.arange(6, dtype=np.float32).reshape(2, 3)
print(*pick(True, Pair(table, np.int8(sys.argv[1])), 1))
"""
HELPERS = """
from constants import OFFSET
from rescore.base.kernels import helper

@helper
def offset():
    return OFFSET
"""


@pytest.fixture
def run(tmp_path):
    def run(row=1, **variables):
        kept = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        kept["XDG_CACHE_HOME"] = str(tmp_path / "home")
        command = [sys.executable, "-B", tmp_path / "main.py", str(row)]
        done = subprocess.run(command, env=kept | variables, capture_output=True, text=True)
        return done.stdout.strip(), done.stderr

    for name, text in [("main", MAIN), ("helpers", HELPERS), ("constants", "OFFSET = 1")]:
        (tmp_path / f"{name}.py").write_text(text)
    return run


def test_the_cache_notices_edits_and_damage(tmp_path, run):
    notice = "INFO:rescore:compiling for this machine; the result is cached for later runs\n"
    assert run() == ("4.0 False 3", notice)
    assert run() == ("4.0 False 3", "")

    (cached,) = tmp_path.rglob("*.kernel")
    cached.write_bytes(cached.read_bytes()[:-40])
    assert run() == ("4.0 False 3", notice)

    (tmp_path / "constants.py").write_text("OFFSET = 7")
    assert run() == ("4.0 False 9", notice)

    assert "IndexError: the kernel pick" in run(row=2, NUMBA_BOUNDSCHECK="1")[1]


def test_without_a_writable_cache_the_notice_says_so(tmp_path, run):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    out, err = run()
    assert out == "4.0 False 3"
    assert "each run will compile" in err and "NUMBA_CACHE_DIR" in err and "cached" not in err


@pytest.mark.parametrize(
    "change",
    [
        "from llvmlite import ir; ir.IRBuilder.ctpop = None",
        "from llvmlite import binding; del binding.ObjectFileRef",
    ],
)
def test_other_insides_of_numba_or_llvm_fall_back_to_plain_njit(tmp_path, run, change):
    refreshed = "import sys, numba; numba.njit(lambda: 0)()"
    (tmp_path / "main.py").write_text(f"{refreshed}\n{change}\n{MAIN}")
    out, err = run()
    assert out == "4.0 False 3" and "each run will compile" in err


def test_a_programs_own_numba_code_works_after_a_kernel_was_compiled(tmp_path, run):
    own = "numba.njit(lambda n: (np.array([min(i, 2) for i in range(n)]) * 2 + 1).sum())(4)"
    (tmp_path / "main.py").write_text(f"{MAIN}\nimport numba\nprint({own})")
    assert run()[0] == "4.0 False 3\n14"


def test_the_key_covers_every_kind_of_constant_and_nothing_else():
    def key(body, **constants):
        names = {"np": np, "settings": type(sys)("settings"), "UNUSED": 0, "A": 0} | constants
        vars(names["settings"]).update(constants)
        exec(f"def kernel(x: int): return {body}", names)
        return dependencies(names["kernel"]).description

    long = np.zeros(5000)
    values = [0, 0.0, 1, np.float32(1), (1, 2), (1, 3), long, np.insert(long[1:], 2500, 1)]
    values += [long.view(np.int64), np.int32, np.int64]
    for body in ("A", "settings.A", "[A for _ in x]"):
        assert len({key(body, A=value) for value in values}) == len(values)
    assert key("A + 1") != key("A + 2") != key("A - 2")
    assert key("A + 1") == key("(A + 1)  # a remark", UNUSED=1)
