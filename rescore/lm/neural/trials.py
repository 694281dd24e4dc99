"""Loading `hf:NAME_OR_FOLDER`, and choosing its open options by trying each on a sample."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np

from rescore.base.arrays import F64
from rescore.base.errors import import_failure, log, missing_extra
from rescore.lm.neural.transformer import NO_TOKEN, TransformerModel, parse_name

if TYPE_CHECKING:
    from rescore.lm.neural.cache import ScoreCache

_PROSE = (
    "It was late in the evening when the train finally reached the coast.",
    "The committee will publish its report next week.",
    "Water boils at a lower temperature in the mountains.",
    "I think we should talk about this again tomorrow.",
)
_CLEARLY = 0.5
"""Nats a sentence, by which a choice must beat the first one, which changes nothing."""
_MOST_ROUNDING = 0.5
"""Nats a sentence, on average. Rounding gives 0.1 to 0.2, so more means that a network is unfit."""


def load_transformer(argument: str) -> TransformerModel:
    name, options = parse_name(argument)
    if not (find_spec("torch") and find_spec("transformers")):
        raise missing_extra("neural", "a neural model", f"hf:{argument}")
    try:
        from rescore.lm.neural.network import Network
    except Exception as error:  # transformers refuses some versions of tokenizers and torch
        raise import_failure(error, "neural", "a neural model") from error

    network = Network(name, options.device, int(options.batch), options.dtype)
    coarse = network.device.type != "cpu" and network.dtype != "float32" and not options.dtype
    hint = ", which can move a score by half a nat; ,dtype=float32 is exact" if coarse else ""
    log.info("hf:%s is loaded in %s on %s%s", name, network.dtype, network.device, hint)
    model = TransformerModel(network, options)
    model.file = f"hf:{argument}"
    return with_best_markers(model)


def with_best_markers(model: TransformerModel) -> TransformerModel:
    """With the first and the last token under which plain prose is likeliest."""
    prose, network = [sentence.split() for sentence in _PROSE], model.network
    model.scores_by_word([[]])  # a token that the user named may not exist
    for name, own in ("start", network.own_start), ("eos", network.own_end):
        if getattr(model.options, name) is None and len(network.markers) > 1:
            others = [{name: token} for token in network.markers if token != own]
            model = _likeliest(model, [{}, *others], prose, None)
    if model.choices:
        log.info(
            "%s: prose is likelier with %s than with its own", model.file, described(model.choices)
        )
    return model


def with_best_text(
    model: TransformerModel, sample: list[list[str]], cache: "ScoreCache | None"
) -> TransformerModel:
    """With the case and the end of sentence under which `sample` is likeliest."""
    if model.options.case is None:
        cases = [{"case": case} for case in ("keep", "lower", "sentence", "upper")]
        model = _likeliest(model, cases, sample, cache)
    if model.options.end is None and model.options.eos is None:
        # A model of running prose ends a sentence with a stop, and only a document with its token.
        model = _likeliest(model, [{"end": ""}, {"end": ".", "eos": NO_TOKEN}], sample, cache)
    return model


def in_bfloat16(model: TransformerModel, sample: list[list[str]]) -> TransformerModel:
    """`model` itself, unless bfloat16 is faster and hardly changes the sample's scores."""
    if model.options.dtype or not (network := model.network.faster()):
        return model
    faster = model.with_choices(model.choices, network)
    rounding = np.abs(_totals(faster, sample, None) - _totals(model, sample, None)).mean()
    return faster if rounding <= _MOST_ROUNDING else model


def described(choices: Mapping[str, str]) -> str:
    """As they would follow the model's name."""
    return ",".join(f"{name}={value}" for name, value in choices.items())


def _likeliest(
    model: TransformerModel,
    trials: Sequence[Mapping[str, str]],
    sample: list[list[str]],
    cache: "ScoreCache | None",
) -> TransformerModel:
    models = [model.with_choices({**model.choices, **trial}) for trial in trials]
    scores = np.array([_totals(each, sample, cache).mean() for each in models])
    scores[0] += _CLEARLY
    return models[int(scores.argmax())]


def _totals(model: TransformerModel, sample: list[list[str]], cache: "ScoreCache | None") -> F64:
    return np.array([scores.sum() for scores in model.scores_by_word(sample, cache=cache)])
