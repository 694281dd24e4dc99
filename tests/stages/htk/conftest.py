import shutil
import subprocess

import pytest


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HCONFIG", raising=False)


@pytest.fixture
def htk(tmp_path):
    """Run one of HTK's own tools, and return what it prints."""
    if not (shutil.which("HLRescore") and shutil.which("HResults")):
        pytest.skip("HTK's HLRescore and HResults are not on PATH")

    # HLRescore 3.4.1 crashes unless its default markers are named.
    (tmp_path / "markers").write_text("STARTWORD = !SENT_START\nENDWORD = !SENT_END\n")

    def run(tool, *arguments):
        done = subprocess.run([tool, "-C", "markers", *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
