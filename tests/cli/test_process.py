"""Signals and broken standard streams, on whole processes."""

import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and signals")

WRITER = """
import sys, time
from rescore.cli.main import run
from rescore.cli.process import exit_after
from rescore.io.output import open_output, output_folder
import click

class Finalised:
    def __del__(self):
        print(flush=True)
        sys.stdin.read()

@click.command()
@click.argument("place")
def command(place):
    with open_output("new/file") as file, output_folder("folder") as folder:
        file.write(b"whole")
        (folder / "part").touch()
        try:
            Finalised() if place == "finaliser" else Finalised.__del__(None)
            for _ in range(2000 * (place == "finaliser")):
                time.sleep(0.01)
        finally:
            if place == "twice":
                Finalised.__del__(None)
                print("cleaned up")

exit_after(lambda: run(command, None, "writer"))
"""


def signalled(folder, name, place="plain", launcher=()):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    number = getattr(signal, name)
    process = subprocess.Popen(
        [*launcher, sys.executable, "-c", WRITER, place],
        cwd=folder,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # the tests may run under nohup
        **pipes,
    )
    for _ in range(1 + (place == "twice")):
        process.stdout.readline()
        process.send_signal(number)
    out, err = process.communicate()
    return process.returncode, out.decode(), err.decode().strip()


@pytest.mark.parametrize(
    ("name", "place"),
    [("SIGHUP", "plain"), ("SIGXCPU", "plain"), ("SIGTERM", "finaliser"), ("SIGHUP", "twice")],
)
def test_a_signal_leaves_no_drafts(tmp_path, name, place):
    out = "cleaned up\n" if place == "twice" else ""
    assert signalled(tmp_path, name, place) == (130, out, "error: interrupted")
    assert list(tmp_path.iterdir()) == []


def test_nohup_still_works(tmp_path):
    assert signalled(tmp_path, "SIGHUP", launcher=["nohup"])[0] == 0
    assert (tmp_path / "new/file").read_text() == "whole"


@pytest.mark.parametrize("streams", ["2>/dev/full", "<&- >&- 2>&-", "2> >(true)"])
def test_a_log_never_costs_a_result(tmp_path, cli, streams):
    def status(*arguments):
        script = ["bash", "-c", f'"$@" {streams}', "-", sys.executable, "-m", "rescore"]
        return subprocess.run([*script, *arguments]).returncode

    (text := tmp_path / "text").write_text("a b\nb a\n")  # so little brings warnings
    assert "warning" in cli("train", text, "-o", tmp_path / "logged.arpa").err
    assert status("train", text, "-o", tmp_path / "model.arpa") == 0
    assert (tmp_path / "model.arpa").read_text() == (tmp_path / "logged.arpa").read_text()
    assert status("train", "--nonsense") == 2
