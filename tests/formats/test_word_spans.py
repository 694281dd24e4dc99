"""Words are read eight bytes at a time, so every length and every place must be tried."""

import random

from rescore.formats.nbest.cells import Cells
from rescore.formats.vocabulary import UNKNOWN, Vocabulary


def test_words_that_differ_in_one_byte_have_different_ids():
    words = ["a" * size for size in range(1, 34)]
    words += [
        word[:place] + "b" + word[place + 1 :] for word in words for place in range(len(word))
    ]
    vocabulary = Vocabulary(words)
    assert vocabulary.ids(words).tolist() == list(range(len(words)))
    assert [vocabulary.find(word) for word in words] == list(range(len(words)))
    assert set(vocabulary.ids([word + "c" for word in words]).tolist()) == {UNKNOWN}


def test_cells_are_split_as_bytes_are():
    rng, vocabulary = random.Random(0), Vocabulary()
    letters = [*"aaaaaaaa!é\x01\x1f\x7f\xa0 \t\r"]
    texts = ["".join(rng.choices(letters, k=rng.randrange(40))) for _ in range(500)]
    cells = Cells.pasted(Cells.of(texts))  # with nothing between them
    lines = vocabulary.decode(cells.find_words(vocabulary).added_to(vocabulary))
    assert lines == b"".join(b" ".join(text.encode().split()) + b"\n" for text in texts)
