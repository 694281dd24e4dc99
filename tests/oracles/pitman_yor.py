"""The hierarchical Pitman-Yor model on dictionaries. A seating maps n-grams to table sizes."""

import math
from collections import Counter, defaultdict
from itertools import product

import numpy as np


def events(sentences, order):
    """Each token with as much of its context as the model sees."""
    found = Counter()
    for sentence in sentences:
        tokens = ["<s>", *sentence.split(), "</s>"]
        found.update(tuple(tokens[max(0, end - order) : end]) for end in range(2, len(tokens) + 1))
    return found


def customers_of(own, tables):
    """Each n-gram's own events, and the tables of those that end in it."""
    customers = Counter(own)
    for ngram, count in tables.items():
        if len(ngram) > 1:
            customers[ngram[1:]] += count
    return customers


def _partitions(customers, largest=None):
    if not customers:
        yield ()
    for size in range(min(customers, largest or customers), 0, -1):
        yield from ((size, *rest) for rest in _partitions(customers - size, size))


def seatings(own, order, above=None):
    """Every seating that the events allow."""
    above = above or {}
    if not order:
        yield above
        return
    customers = customers_of(own, {ngram: len(sizes) for ngram, sizes in above.items()})
    level = [ngram for ngram in customers if len(ngram) == order]
    for choice in product(*(_partitions(customers[ngram]) for ngram in level)):
        yield from seatings(own, order - 1, {**above, **dict(zip(level, choice, strict=True))})


def ways(seating):
    """In how many ways customers that can be told apart make these table sizes."""
    result = 1
    for sizes in seating.values():
        same = [*sizes, *Counter(sizes).values()]
        result *= math.factorial(sum(sizes)) // math.prod(map(math.factorial, same))
    return result


def level_log_likelihood(seating, order, discount, strength):
    """One order's term. `discount` and `strength` may be arrays."""
    restaurants = defaultdict(list)
    for ngram, sizes in seating.items():
        if len(ngram) == order:
            restaurants[ngram[:-1]] += sizes
    result = 0.0
    for sizes in restaurants.values():
        result += sum(np.log(strength + discount * i) for i in range(1, len(sizes)))
        result -= sum(np.log(strength + i) for i in range(1, sum(sizes)))
        result += sum(np.log(j - discount) for size in sizes for j in range(1, size))
    return result


def log_likelihood(seating, discounts, strengths, base):
    draws = sum(len(sizes) for ngram, sizes in seating.items() if len(ngram) == 1)
    pairs = enumerate(zip(discounts, strengths, strict=True), 1)
    return draws * math.log(base) + sum(level_log_likelihood(seating, k, *p) for k, p in pairs)


def predictor(seating, discounts, strengths, base):
    """A function of history and word."""
    customers, tables = Counter(), Counter()
    for ngram, sizes in seating.items():
        customers[ngram[:-1]] += sum(sizes)
        tables[ngram[:-1]] += len(sizes)

    def probability(history, word):
        result = base
        for k in range(min(len(discounts), len(history) + 1)):
            context = tuple(history[len(history) - k :])
            sizes, discount, strength = (
                seating.get((*context, word), ()),
                discounts[k],
                strengths[k],
            )
            own = sum(sizes) - discount * len(sizes)
            opening = (strength + discount * tables[context]) * result
            result = (own + opening) / (strength + customers[context])
        return result

    return probability
