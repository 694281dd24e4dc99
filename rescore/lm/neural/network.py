"""All use of torch and transformers: loading a causal model, and scoring tokens with it."""

import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
import torch
import transformers
from transformers.pytorch_utils import Conv1D
from transformers.utils import cached_file

from rescore.base.arrays import F64
from rescore.base.errors import RescoreError, log, reason_of
from rescore.lm.neural.cache import ScoreCache
from rescore.lm.neural.packing import Forest, Tokens, forests, windows

_CONTEXT_NAMES = ("max_position_embeddings", "n_positions", "max_seq_len", "seq_length")
_WINDOW_NAMES = ("sliding_window", "window_size", "attention_chunk_size")
_LONGEST_CONTEXT = 4096
"""A longer context is not used: its logits alone would take gigabytes."""
_TEXT_MARKERS = (
    "<|endoftext|>",
    "<|begin_of_text|>",
    "<|end_of_text|>",
    "<s>",
    "</s>",
    "<bos>",
    "<eos>",
)
"""What documents begin and end with. A chat model's tokenizer may name the marks of a turn."""
_NETWORK_FILE = re.compile(r".*\.(safetensors|bin)|(adapter_)?config\.json")
_ROWS_AT_ONCE = 8
"""Of logits, so that they stay in the processor's cache."""
_loading = threading.Lock()


class Network:
    """Threads share one and take turns; torch itself uses all cores."""

    _model: Any

    def __init__(self, name: str, device: str, batch: int, dtype: str) -> None:
        self._name = f"hf:{name}"
        self._lock = threading.Lock()
        remedy = "Give the name or folder of a causal language model, and a device that exists."
        with _loading, quiet_loading(), self._explaining("cannot be loaded", remedy):
            self._load(name, device or ("cuda" if torch.cuda.is_available() else "cpu"), dtype)
            config = self._model.config.get_text_config()
            self.context = _smallest(config, _CONTEXT_NAMES, _LONGEST_CONTEXT)
            self._batch = batch
            # Within this many nodes, attention that is limited to a window still sees them all.
            self._tree_size = _smallest(config, _WINDOW_NAMES, min(batch, self.context))
            self.shares_prefixes = self._takes_trees()
            if dtype == "bfloat16" and self.device.type == "cpu":
                self._model, self.dtype = in_mixed_precision(self._model), dtype
        if not self.shares_prefixes:
            log.info(f"{self._name} cannot share prefixes, so each hypothesis is scored whole")

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the name, and the weights are loaded again."""
        return Network, (self._place, str(self.device), self._batch, self.dtype)

    @property
    def identity(self) -> str:
        """All that a token's score depends on, but for the tokens."""
        return f"{self._version} {self.device.type} {self.dtype}"

    def faster(self) -> Self | None:
        """This network in bfloat16, if it runs on a CPU that is made for that."""
        if not (self.device.type == "cpu" and self.dtype == "float32" and is_fast_here()):
            return None
        other = object.__new__(type(self))  # `copy` would load it again
        vars(other).update(vars(self))
        other._model, other.dtype = in_mixed_precision(self._model), "bfloat16"
        return other

    def tokenise(self, texts: list[str]) -> tuple[list[list[int]], list[list[int]]]:
        """Each text's tokens, and where in it each one ends."""
        with self._lock:
            found = self._tokenizer(
                texts, add_special_tokens=False, return_offsets_mapping=True, verbose=False
            )
        return found["input_ids"], [[end for _, end in spans] for spans in found["offset_mapping"]]

    def token_id(self, token: str) -> int | None:
        return cast("int | None", self._tokenizer.backend_tokenizer.token_to_id(token))

    def scores(
        self,
        sequences: list[Tokens],
        cache: ScoreCache | None = None,
        advance: Callable[[float, bool], None] | None = None,
    ) -> list[F64]:
        """The log-probability of each token but the first.

        `advance` is told of each share of the work that is done, and whether it was computed.
        """
        pieces = [list(windows(tokens, self.context)) for tokens in sequences]
        wanted = {window.tokens for parts in pieces for window in parts}
        passes = self._tree_scores if self.shares_prefixes else self._row_scores
        with self._lock, self._explaining("failed", "If memory ran out, try ,batch=128."):
            found = cache.find(wanted) if cache else {}
            if advance and found:
                advance(len(found) / len(wanted), False)
            for new in passes(wanted - found.keys()):
                if not all(np.isfinite(scores).all() for scores in new.values()):
                    raise ValueError("a score is not finite")
                found |= new
                if cache:
                    cache.add(new)
                if advance:
                    advance(len(new) / len(wanted), True)
        return [np.concatenate([found[w.tokens][-w.scored :] for w in parts]) for parts in pieces]

    def _load(self, name: str, device: str, dtype: str) -> None:
        if name.startswith(("/", ".", "~")):
            name = str(Path(name).expanduser())
            if not Path(name).is_dir():
                raise OSError("there is no such folder")
        self.device = torch.device(device)
        # A whole network in half precision is too coarse to tell hypotheses apart.
        if self.device.type == "cpu" and dtype in ("", "bfloat16"):
            dtype = "float32"
        model, loading = transformers.AutoModelForCausalLM.from_pretrained(
            name,
            dtype=getattr(torch, dtype) if dtype else "auto",
            trust_remote_code=False,
            output_loading_info=True,
        )
        if loading["missing_keys"]:
            raise ValueError(f"its weights lack {min(loading['missing_keys'])}")
        self._model = model.to(self.device).eval()
        self.dtype = str(model.dtype).removeprefix("torch.")
        self._place = str(Path(name).resolve()) if Path(name).is_dir() else name
        self._version = _version_of(name)
        self._tokenizer = transformers.AutoTokenizer.from_pretrained(
            name, trust_remote_code=False, split_special_tokens=True
        )
        if not (self._tokenizer.is_fast and self._tokenizer("a b")["input_ids"]):
            raise ValueError("it has no tokenizer that tells where tokens lie (tokenizer.json)")
        if (end := self._tokenizer.eos_token) is None:
            raise ValueError("its tokenizer has no end-of-text token")
        self.own_start, self.own_end = str(self._tokenizer.bos_token or end), str(end)
        special = self._tokenizer.get_added_vocab()
        known = [token for token in _TEXT_MARKERS if token in special]
        self.markers = list(dict.fromkeys([self.own_start, self.own_end, *known]))
        """The tokens that may begin or end a text."""
        self._padding = self._tokenizer.eos_token_id

    def _takes_trees(self) -> bool:
        """Try it: models with recurrent layers or positions from the mask do not."""
        texts = ["it is a long way home", "it is the other way round", "it was a long way off"]
        start = self._tokenizer.convert_tokens_to_ids(self.own_start)
        probes = [(start, *ids)[: self.context + 1] for ids in self.tokenise(texts)[0]]
        tolerance = 1e-3 if self._model.dtype == torch.float32 else 0.25
        plain = {row: s for part in self._row_scores(probes) for row, s in part.items()}
        (alone,) = next(self._row_scores([probes[0][:3]])).values()
        if not np.allclose(alone, plain[probes[0]][:2], atol=tolerance):
            raise ValueError("it looks ahead, as masked models such as BERT do")
        trees = list(forests(probes, self.context))
        try:
            shared = {tokens: s for tree in trees for tokens, s in self._one_tree(tree).items()}
        except Exception:  # each architecture refuses in a way of its own
            return False
        return all(np.allclose(shared[tokens], plain[tokens], atol=tolerance) for tokens in probes)

    def _tree_scores(self, sequences: Iterable[Tokens]) -> Iterator[dict[Tokens, F64]]:
        """The scores of one forward pass after another."""
        for tree in forests(sequences, self._tree_size):
            if len(tree.routes) > 1:
                yield self._one_tree(tree)
            else:
                yield from self._row_scores(tree.routes)

    def _one_tree(self, tree: Forest) -> dict[Tokens, F64]:
        hidden = self._tensor(~tree.ancestry())
        mask = hidden.to(self._model.dtype) * torch.finfo(self._model.dtype).min
        return self._forward(
            tree.routes,
            input_ids=self._tensor([tree.tokens]),
            position_ids=self._tensor([tree.depths]),
            attention_mask=mask[None, None],
        )

    def _row_scores(self, sequences: Iterable[Tokens]) -> Iterator[dict[Tokens, F64]]:
        """Rows of like length side by side. Padding comes last, where no token sees it."""
        waiting = sorted(sequences, key=lambda tokens: (-len(tokens), tokens))
        while waiting:
            width = len(waiting[0]) - 1
            count = max(1, self._batch // width)
            rows, waiting = waiting[:count], waiting[count:]
            ids = self._tensor([(*row[:-1], *[self._padding] * width)[:width] for row in rows])
            routes = {
                row: list(range(place * width, place * width + len(row) - 1))
                for place, row in enumerate(rows)
            }
            yield self._forward(routes, input_ids=ids, attention_mask=torch.ones_like(ids))

    def _forward(self, routes: dict[Tokens, list[int]], **inputs: Any) -> dict[Tokens, F64]:
        """`routes` has, for each sequence, the places in the input that predict its tokens."""
        places = self._tensor([place for route in routes.values() for place in route])
        targets = self._tensor([token for tokens in routes for token in tokens[1:]])
        on_cpu = self.device.type == "cpu"
        with torch.inference_mode():
            with torch.autocast("cpu", torch.bfloat16, enabled=on_cpu and self.dtype == "bfloat16"):
                logits = self._model(**inputs, use_cache=False).logits.flatten(0, 1)
            # logsumexp in one pass, from the log-probability that half precision rounds least.
            parts = logits.split(_ROWS_AT_ONCE if on_cpu else len(logits))
            best = torch.cat([part.log_softmax(1).amax(1) for part in parts])
            totals = logits.amax(1).float() - best.float()
            chosen = logits[places, targets].float()
            scores = (chosen - totals[places]).cpu().numpy().astype(np.float64)
        cuts = np.cumsum([len(route) for route in routes.values()])[:-1]
        return dict(zip(routes, np.split(scores, cuts), strict=True))

    def _tensor(self, values: Any) -> Any:
        return torch.as_tensor(values, device=self.device)

    @contextmanager
    def _explaining(self, what: str, remedy: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # the hub, the file formats and torch each have their own
            if isinstance(error, ImportError | AttributeError | TypeError):
                remedy = (
                    f"The fault may be in transformers {transformers.__version__}: try another."
                )
            raise RescoreError(f"{what}: {reason_of(error)}", remedy, file=self._name) from error


def _version_of(name: str) -> str:
    """What changes when a network's files do. The hub keeps each version in a folder of its own."""
    folder = Path(name) if Path(name).is_dir() else Path(cached_file(name, "config.json")).parent
    files = [file for file in sorted(folder.iterdir()) if _NETWORK_FILE.fullmatch(file.name)]
    stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return f"{folder.resolve()} {stamps}"


def _smallest(config: Any, names: Iterable[str], most: int) -> int:
    values = [getattr(config, name, None) for name in names]
    return min([most, *(value for value in values if isinstance(value, int) and value > 0)])


@contextmanager
def quiet_loading() -> Iterator[None]:
    """What transformers would print while loading is checked here and becomes one message."""
    logging = transformers.utils.logging
    level, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    if not sys.stderr.isatty():
        logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(level)
        if bars:
            logging.enable_progress_bar()


def _half_linear(weight: Any, bias: Any) -> Any:
    layer = torch.nn.Linear(1, 1)
    layer.weight = torch.nn.Parameter(weight.to(torch.bfloat16).contiguous())
    layer.bias = None if bias is None else torch.nn.Parameter(bias.to(torch.bfloat16))
    return layer


def is_fast_here() -> bool:
    """Whether the processor has instructions for bfloat16. torch has no lasting way to ask."""
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return any(getattr(torch.cpu, name, bool)() for name in checks)


def in_mixed_precision(model: Any) -> Any:
    """A copy of a float32 network, to run under autocast. It shares the weights that stay.

    Only matrix products are in bfloat16, which is fast on a recent CPU and nearly exact.
    """
    with torch.no_grad():
        model = deepcopy(model, {id(weight): weight for weight in model.parameters()})
        # For as few tokens as a pass has, plain products beat torch's fused attention.
        model.set_attn_implementation("eager")
        head = model.get_output_embeddings()
        capped = getattr(model.config.get_text_config(), "final_logit_softcapping", None)
        for parent in list(model.modules()):
            for name, layer in parent.named_children():
                if layer is head and isinstance(layer, torch.nn.Linear):
                    # GPT-2's logits lie near −100, where bfloat16 has steps of 0.5. Taking the mean
                    # out moves them to 0, and changes no probability.
                    weight = layer.weight if capped else layer.weight - layer.weight.mean(0)
                    setattr(parent, name, _half_linear(weight, layer.bias))
                elif type(layer) in (torch.nn.Linear, Conv1D):
                    weight = layer.weight.T if isinstance(layer, Conv1D) else layer.weight
                    setattr(parent, name, _half_linear(weight, layer.bias))
                elif type(layer).__name__ == "NewGELUActivation":  # the same, in one pass
                    setattr(parent, name, torch.nn.GELU("tanh"))
    return model
