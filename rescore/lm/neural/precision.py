"""Matrix products in bfloat16, and all else in float32: fast on a recent CPU, and nearly exact."""

from copy import deepcopy
from typing import Any

import torch
from transformers.pytorch_utils import Conv1D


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
    """A copy of a float32 network, to run under autocast. It shares the weights that stay."""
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
