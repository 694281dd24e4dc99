"""A gate's forward pass. BLAS would round by batch size, and start threads of its own."""

import numpy as np

from rescore.base.arrays import F32, F64, Matrix, Out
from rescore.base.kernels import inlined, kernel


@inlined
def _apply(layer: Matrix[F32], inputs: F32, outputs: F32) -> None:
    """outputs = inputs · layer, plus the layer's last row."""
    for unit in range(len(outputs)):
        outputs[unit] = layer[len(inputs), unit]
    for index in range(len(inputs)):
        value, row = inputs[index], layer[index]
        for unit in range(len(outputs)):
            outputs[unit] += value * row[unit]


@kernel
def gate_logits(
    hidden_layer: Matrix[F32],
    output_layer: Matrix[F32],
    facts: Matrix[F32],
    hidden: Out[F32],
    logits: Out[Matrix[F64]],
) -> None:
    """`logits` is [model, context]. `output_layer` is [model, unit], with the biases last."""
    for context in range(len(facts)):
        _apply(hidden_layer, facts[context], hidden)
        for unit in range(len(hidden)):
            hidden[unit] = max(hidden[unit], np.float32(0))
        for model in range(len(output_layer)):
            logit = output_layer[model, len(hidden)]
            for unit in range(len(hidden)):
                logit += hidden[unit] * output_layer[model, unit]
            logits[model, context] = logit
