"""Write Whisper's N-best lists as JSON Lines, for 16 kHz mono WAV files of up to 30 seconds."""

import argparse
import json
import re
import sys
import wave
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from transformers import GenerationMixin, WhisperForConditionalGeneration, WhisperProcessor

RATE = 16_000
LONGEST = 30 * RATE


def read_samples(path: Path) -> np.ndarray:
    try:
        with wave.open(str(path)) as audio:
            fits = audio.getparams()[:3] == (1, 2, RATE) and audio.getnframes() <= LONGEST
            frames = audio.readframes(LONGEST)
    except (OSError, EOFError, wave.Error) as error:
        sys.exit(f"{path}: cannot be read as WAV ({error}). Check the path, or convert it.")
    if not fits:
        sys.exit(f"{path}: is not 16 kHz 16-bit mono of up to 30 s. Convert or split it with sox.")
    return np.frombuffer(frames, "<i2").astype(np.float32) / 32768


def normalised(text: str) -> str:
    """Lower case without punctuation. Make this match your references and your model's text."""
    return " ".join(re.findall(r"\w+(?:'\w+)*", text.lower().replace("’", "'")))


class Recogniser:
    def __init__(self, name: str, language: str) -> None:
        self.processor = WhisperProcessor.from_pretrained(name)
        self.model = WhisperForConditionalGeneration.from_pretrained(name, dtype=torch.float32)
        self.model.to("cuda" if torch.cuda.is_available() else "cpu").eval()
        task = [f"<|{language}|>", "<|transcribe|>"]
        if not self.model.generation_config.is_multilingual:
            task = []
        tokens = ["<|startoftranscript|>", *task, "<|notimestamps|>"]
        self.prompt = self.processor.tokenizer.convert_tokens_to_ids(tokens)
        if self.processor.tokenizer.unk_token_id in self.prompt:
            sys.exit(f"{name} has no language {language!r}. Give a code such as en or de.")

    @torch.inference_mode()
    def hypotheses(self, samples: np.ndarray, count: int) -> Iterator[tuple[str, float]]:
        """Each beam's text, and the sum of its tokens' log-probabilities."""
        features = self.processor(samples, sampling_rate=RATE, return_tensors="pt").input_features
        encoded = self.model.get_encoder()(features.to(self.model.device))
        states = encoded.last_hidden_state
        # Whisper's own `generate` runs one search for each sequence asked for, and so returns
        # copies of the best. The general one returns the beams.
        beams = GenerationMixin.generate(
            self.model,
            encoder_outputs=encoded,
            decoder_input_ids=torch.tensor([self.prompt], device=self.model.device),
            num_beams=count,
            num_return_sequences=count,
            max_length=min(448, 24 + 15 * len(samples) // RATE),
        )
        end, first = self.processor.tokenizer.eos_token_id, len(self.prompt)
        # The search's scores are divided by length, so each beam is scored again.
        for beam in beams.tolist():
            tokens = [*(token for token in beam[first:] if token != end), end]
            ids = torch.tensor([[*self.prompt, *tokens[:-1]]], device=self.model.device)
            logits = self.model(encoder_outputs=(states,), decoder_input_ids=ids).logits
            score = logits[0, first - 1 :].log_softmax(-1)[range(len(tokens)), tokens].sum()
            text = self.processor.decode(
                tokens, skip_special_tokens=True, clean_up_tokenization_spaces=False
            )
            yield text.strip(), float(score)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("audio", nargs="+", type=Path, help="a file's stem is its utterance id")
    parser.add_argument("--model", default="openai/whisper-small")
    parser.add_argument("--language", default="en")
    parser.add_argument("--nbest", type=int, default=10)
    options = parser.parse_args()
    recogniser = Recogniser(options.model, options.language)
    for path in options.audio:
        beams = recogniser.hypotheses(read_samples(path), options.nbest)
        distinct: dict[str, dict[str, object]] = {}
        for written, score in sorted(beams, key=lambda beam: -beam[1]):
            text = normalised(written)
            distinct.setdefault(text, {"text": text, "score": score, "written": written})
        print(json.dumps({"id": path.stem, "hypotheses": list(distinct.values())}), flush=True)


if __name__ == "__main__":
    main()
