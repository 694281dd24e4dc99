"""Reference transcripts, looked up for whatever utterances come along."""

from collections.abc import Mapping, Sequence

import numpy as np

from rescore.base.arrays import I32, rows_of
from rescore.base.errors import log
from rescore.formats.hypotheses import Lattice, NbestLists
from rescore.formats.source import Source
from rescore.formats.transcripts import Transcripts, read_transcripts
from rescore.formats.vocabulary import Sentences, Vocabulary
from rescore.lattice.oracle import oracle_errors
from rescore.rescoring.options import References
from rescore.rescoring.selection import keys_of
from rescore.scoring.alignment import edit_counts


class ReferenceTable:
    def __init__(self, references: References, encoding: str | None) -> None:
        if isinstance(references, Mapping):
            self.transcripts = Transcripts.of(references)
        else:
            self.transcripts = read_transcripts(Source(references, encoding))
        if self.transcripts.has_alternations:
            log.warning(
                "%s has alternations, { a / b }. The WER after rescoring honours them, but the "
                "oracle and tuning take them for words.",
                references,
            )
        self.rows = {key: row for row, key in enumerate(self.transcripts.keys)}
        # An utterance without a reference gets the empty sentence at the end.
        self._sentences = Sentences.joined([self.transcripts.sentences, Sentences.of([[]])])

    def of(self, keys: Sequence[str], vocabulary: Vocabulary) -> Sentences:
        """The references of `keys`, with ids in `vocabulary` or UNKNOWN."""
        rows = np.array([self.rows.get(key, len(self.rows)) for key in keys], np.int64)
        return vocabulary.encode(self.transcripts.vocabulary.decode(self._sentences.take(rows)))

    def words_without(self, keys: Sequence[str]) -> int:
        """The words of the references that none of `keys` answers, which count as deleted."""
        absent = [self.rows[key] for key in self.rows.keys() - keys]
        return int(self._sentences.lengths[absent].sum())

    def list_errors(self, lists: NbestLists) -> I32:
        """The errors of each hypothesis."""
        references = self.of(lists.keys, lists.vocabulary)
        owners = rows_of(lists.first_hypothesis)
        errors: I32 = edit_counts(references, lists.sentences, owners, jobs=1).sum(1, np.int32)
        return errors

    def oracle_hits(self, item: Lattice | NbestLists) -> int:
        """How many fewer errors the best choice makes than saying nothing at all would."""
        references = self.of(keys_of(item), item.vocabulary)
        if isinstance(item, Lattice):
            errors = np.array([oracle_errors(item, references.words)])
        else:
            errors = np.minimum.reduceat(self.list_errors(item), item.first_hypothesis[:-1])
        known = np.array([key in self.rows for key in keys_of(item)])
        return int((references.lengths - errors)[known].sum())
