"""Adapters to the networks of transformers. Each takes a window of samples."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import torch
import transformers

from rescore.asr.beams import Beam
from rescore.asr.token_scorer import WEIGHTS, TokenScorer
from rescore.asr.transducer import TransducerDecoder
from rescore.base.arrays import F32
from rescore.base.errors import RescoreError, UsageError, reason_of
from rescore.glossary.terms import GLOSSARY
from rescore.lm.neural.network import quiet_loading

_SHORTEST = 0.2
"""Seconds. Less would be too short for a network's convolutions."""


class Network:
    loader: str

    def __init__(self, name: str, config: Any, device: str | None) -> None:
        self.device = device or ("cuda" if torch.cuda.is_available() else "cpu")
        with loading(name):
            self.features = transformers.AutoFeatureExtractor.from_pretrained(name)
            self.tokeniser = transformers.AutoTokenizer.from_pretrained(name)
            loader = getattr(transformers, self.loader or config.architectures[0])
            self.model = loader.from_pretrained(name, dtype=torch.float32).eval()
        try:
            self.model.to(self.device)
        except (RuntimeError, AssertionError) as error:
            cause = f"the device {self.device} cannot be used: {reason_of(error)}"
            raise UsageError(cause, "Give --device cpu.") from None
        self.rate: int = self.features.sampling_rate

    def inputs(self, samples: F32) -> Any:
        samples = np.pad(samples, (0, max(0, int(_SHORTEST * self.rate) - len(samples))))
        return self.features(samples, sampling_rate=self.rate, return_tensors="pt").to(self.device)


class Ctc(Network):
    loader = "AutoModelForCTC"

    def emissions(self, samples: F32) -> Any:
        with torch.inference_mode():
            logits = self.model(**self.inputs(samples)).logits[0]
            return logits.log_softmax(-1).half().cpu().numpy()

    @cached_property
    def frame_shift(self) -> float:
        """Measured, as each kind of network states it in another way."""
        more = 0.96  # seconds: a whole number of frames of 10, 20, 40, 60 or 80 ms
        short, long = (np.ones(round(it * self.rate), np.float32) for it in (0.25, 0.25 + more))
        return round(more / (len(self.emissions(long)) - len(self.emissions(short))), 6)

    def search_options(self) -> dict[str, Any]:
        return {
            "tokens": self.tokeniser,
            "blank": self.model.config.pad_token_id,
            "frame_shift": self.frame_shift,
        }

    def silence(self, samples: int) -> Any:
        frames = max(1, round(samples / self.rate / self.frame_shift))
        return self._sure_of(self.model.config.pad_token_id).repeat(frames, axis=0)

    def before_a_cut(self, emissions: Any, frames: int) -> Any:
        """So many frames, the last of which ends a word."""
        last = getattr(self.tokeniser, "word_delimiter_token_id", None)
        end = self._sure_of(self.model.config.pad_token_id if last is None else last)
        return np.concatenate(
            [emissions[: frames - 1], end.repeat(max(1, frames - len(emissions)), 0)]
        )

    def _sure_of(self, token: int) -> Any:
        return np.where(np.arange(self.model.config.vocab_size) == token, 0, -50).astype("f2")[None]


class Transducer(Network):
    loader = ""
    beams = 4
    weights = WEIGHTS.changed(columns={**WEIGHTS.columns, GLOSSARY: 1.5})
    """A transducer is surer of its own spelling than other networks are, so terms need more."""
    searches_model = True

    def encoded(self, samples: F32) -> Any:
        with torch.inference_mode():
            out = self.model.get_audio_features(**self.inputs(samples), output_attention_mask=True)
            return out.pooler_output[0, : int(out.attention_mask.sum())]

    def search(self, frames: Any, scorer: TokenScorer, beams: int) -> list[Beam]:
        config, hop = self.model.config, self.features.hop_length / self.rate
        decoder = TransducerDecoder(
            scorer,
            self._predict,
            self._joint,
            blank=config.blank_token_id,
            durations=getattr(config, "durations", ()),
            frame_shift=hop * config.encoder_config.subsampling_factor,
            beams=beams,
            max_symbols=config.max_symbols_per_step,
        )
        with torch.inference_mode():
            return decoder.nbest(frames)[:beams]

    def _predict(self, tokens: list[int], states: list[Any]) -> list[Any]:
        """A state is a matrix: the network's output, and then its LSTM's two memories by layer."""
        network, after = self.model.decoder, list[Any]()
        layers = network.lstm.all_weights
        output = network.embedding(torch.tensor(tokens, device=self.device))
        empty = output.new_zeros(1 + 2 * len(layers), output.shape[1])
        before = torch.stack([empty if it is None else it for it in states], 1)
        # For one step on a CPU, the LSTM module itself takes five times as long as its cells.
        for weights, hidden, cell in zip(layers, before[1::2], before[2::2], strict=True):
            output, cell = torch.lstm_cell(output, (hidden, cell), *weights)
            after += output, cell
        return list(torch.stack([network.decoder_projector(output), *after], 1))

    def _joint(self, frame: Any, states: list[Any]) -> Any:
        return self.model.joint(torch.stack([it[0] for it in states]), frame)


@contextmanager
def loading(name: str) -> Iterator[None]:
    """Without transformers' notes, which are about its own interface."""
    try:
        with quiet_loading():
            yield
    except Exception as error:  # the hub, JSON and safetensors each raise their own
        remedy = "Give a name on the Hugging Face hub, or a folder that transformers saved."
        raise RescoreError(f"cannot be loaded: {reason_of(error)}", remedy, file=name) from None
