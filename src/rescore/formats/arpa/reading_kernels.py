"""The scanner for n-gram lines."""

import math

from rescore.base.arrays import I64, Bytes, Matrix, Out
from rescore.base.kernels import kernel
from rescore.formats.arpa.rows import NgramRows
from rescore.formats.text_kernels import NEWLINE, read_float, skip_blanks, word_end
from rescore.formats.vocabulary_kernels import WordTable, find_word


@kernel
def scan_ngrams(
    table: WordTable, text: Bytes, scale: float, rows: NgramRows, new_words: Out[Matrix[I64]]
) -> tuple[int, int, int]:
    """Read lines of `value words… [value]` from `text`, which ends in a newline.

    Values are multiplied by `scale`. A word that `table` lacks gets −1, and its span goes to a
    column of `new_words`. Returns the number of rows, the number of such words, and the position
    of the first faulty line or −1.
    """
    order = rows.words.shape[1]
    count = new_count = position = 0
    while position < len(text):
        line = position = skip_blanks(text, position)
        fields = 0
        while text[position] != NEWLINE:
            end = word_end(text, position)
            if 0 < fields <= order:
                word = find_word(table, text, position, end)
                rows.words[count, fields - 1] = word
                if word < 0:
                    new_words[0, new_count] = position
                    new_words[1, new_count] = end
                    new_count += 1
            else:
                value = read_float(text, position, end)
                if fields > order + 1 or not value < 1e9:
                    return count, new_count, line
                if fields == 0:
                    rows.log_probabilities[count] = value * scale
                    rows.backoffs[count] = math.nan
                else:
                    rows.backoffs[count] = value * scale
            fields += 1
            position = skip_blanks(text, end)
        if 0 < fields <= order:
            return count, new_count, line
        count += int(fields > 0)
        position += 1
    return count, new_count, -1
