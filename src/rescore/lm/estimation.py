"""From counts to a model, for every n-gram method."""

from rescore.base.arrays import I32
from rescore.formats.vocabulary import Sentences
from rescore.lm.counting.counts import Counts
from rescore.lm.counting.workspace import Workspace
from rescore.lm.model import Model
from rescore.lm.ngram.backoff import BackoffModel
from rescore.lm.settings import SAMPLED_METHODS, Settings
from rescore.lm.smoothing.methods import counting_rule, rules_from_counts
from rescore.lm.smoothing.recursion import adjusted_counts, counts_of_counts, log_probabilities


def estimate(counts: Counts, settings: Settings, dev: Sentences | I32 | None = None) -> Model:
    if settings.method in SAMPLED_METHODS:
        from rescore.lm.pitman_yor.training import estimate_pitman_yor

        return estimate_pitman_yor(counts, settings, dev)
    trie, workspace = counts.trie, Workspace(settings.jobs, settings.memory)
    adjusted = adjusted_counts(counts, [counting_rule(settings)] * trie.order, workspace)
    tallies = [counts_of_counts(adjusted, trie.level(k + 1), workspace) for k in range(trie.order)]
    rules = rules_from_counts(tallies, settings)
    if settings.method == "pld":
        adjusted = adjusted_counts(counts, rules, workspace)
    return BackoffModel(
        counts.vocabulary, trie, *log_probabilities(counts, adjusted, rules, settings)
    )
