import os
import subprocess
import sys

import pytest

import rescore
from tests.conftest import ROOT
from tests.lm.pitman_yor.chains import assert_same_model, random_text, train, write_text


def test_the_queue_recipe_trains_the_model_that_threads_give(tmp_path):
    pytest.importorskip("dask_jobqueue")
    text, model = write_text(tmp_path / "text", random_text()), tmp_path / "model.rlm"
    queue = ["--queue-system=local", "--workers=1", "--memory=2GB"]
    flags = ["--method=hpylm", "--burn-in=4", "--samples=3", "--thin=2", "--parts=2"]
    subprocess.run(
        [
            sys.executable,
            ROOT / "recipes/cluster/train.py",
            *queue,
            "--",
            text,
            "-o",
            model,
            *flags,
        ],
        check=True,
        timeout=300,
        env={**os.environ, "DASK_TEMPORARY_DIRECTORY": str(tmp_path)},
    )
    assert_same_model(rescore.load_model(model), train(parts=2))
