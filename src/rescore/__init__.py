"""Train language models, rescore speech lattices and N-best lists, and test the gain.

What `__all__` lists is public and stays compatible; modules below this one are not. Names load
on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rescore.base.version import VERSION as __version__  # noqa: N811

_HOMES = {
    "Model": "lm.model",
    "RescoreError": "base.errors",
    "Weights": "rescoring.weights",
    "WordModel": "lm.plugins",
    "compare": "scoring.comparison",
    "convert": "rescoring.run",
    "load_model": "lm.files",
    "mix": "lm.combined.mixing",
    "perplexity": "lm.perplexity",
    "prune": "lm.ngram.pruning",
    "read": "rescoring.reading",
    "report": "reports.report",
    "rescore_lattices": "rescoring.run",
    "rescore_nbest": "rescoring.run",
    "train": "lm.training",
    "tune": "tuning.tune",
    "wer": "scoring.error_rate",
}
__all__ = ["__version__", *_HOMES]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'rescore' has no attribute {name!r}")
        return getattr(import_module(f"rescore.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
