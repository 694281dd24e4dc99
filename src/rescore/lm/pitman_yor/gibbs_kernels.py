"""Gibbs sampling of the seating (Teh 2006). A `level` is an order less one."""

from typing import NamedTuple

import numpy as np

from rescore.base.arrays import F64, I32, I64, Out
from rescore.base.kernels import inlined, kernel, prefetch
from rescore.lm.pitman_yor.random_kernels import SCALE, draw, uniform
from rescore.lm.pitman_yor.seating_kernels import (
    CONTEXT,
    CUSTOMERS,
    CUSTOMERS_IN,
    FIELDS,
    FIRST,
    LARGER,
    SINGLES,
    SUFFIX,
    TABLES_IN,
    Seating,
    add_to_total,
    field,
    set_field,
    size_at,
    total,
)

_AHEAD = 4


class Parameters(NamedTuple):
    """d and θ for each level, and the uniform probability that lies below the unigrams."""

    discounts: F64
    strengths: F64
    base: float


@inlined
def _leave(seating: Seating, first: int, singles: int, larger: int, who: int) -> tuple[int, int]:
    """Take customer number `who` off the larger tables. Return the new `singles` and `larger`."""
    table, size = first, size_at(seating, first)
    while who >= size:
        who -= size
        table += 1
        size = size_at(seating, table)
    last, shrunk = size_at(seating, first + larger - 1), int(size == 2)
    seating.sizes[np.uint64(table)] = size - 1 + shrunk * (last - 1)
    return singles + shrunk, larger - shrunk


@inlined
def _join(
    seating: Seating, first: int, singles: int, larger: int, discount: float, point: float
) -> tuple[int, int]:
    """Join the table at `point` on a line where each is as long as its size less `discount`."""
    point -= singles * (1 - discount)
    if point < 0 or larger == 0:
        seating.sizes[np.uint64(first + larger)] = 2
        return singles - 1, larger + 1
    table, passed = first, size_at(seating, first)
    while passed - discount * (table - first + 1) <= point and table < first + larger - 1:
        table += 1
        passed += size_at(seating, table)
    seating.sizes[np.uint64(table)] = size_at(seating, table) + 1
    return singles, larger


@inlined
def _weights(
    seating: Seating, dish: int, parameters: Parameters, level: int, lower: float
) -> tuple[float, float]:
    """The weights of joining one of a dish's tables and of opening another."""
    discount = parameters.discounts[np.uint64(level)]
    tables = field(seating, dish, SINGLES) + field(seating, dish, LARGER)
    all_tables = total(seating, field(seating, dish, CONTEXT), TABLES_IN)
    return (
        field(seating, dish, CUSTOMERS) - discount * tables,
        (parameters.strengths[np.uint64(level)] + discount * all_tables) * lower,
    )


@inlined
def _probability(
    seating: Seating, dish: int, parameters: Parameters, level: int, lower: float
) -> float:
    joining, opening = _weights(seating, dish, parameters, level, lower)
    customers = total(seating, field(seating, dish, CONTEXT), CUSTOMERS_IN)
    share: float = 1 / (parameters.strengths[np.uint64(level)] + customers)
    return (joining + opening) * share


@inlined
def _remove(seating: Seating, dish: int, clock: int) -> bool:
    """Take away a random customer, and tell whether that emptied a table."""
    customers, singles = field(seating, dish, CUSTOMERS), field(seating, dish, SINGLES)
    context = field(seating, dish, CONTEXT)
    set_field(seating, dish, CUSTOMERS, customers - 1)
    add_to_total(seating, context, CUSTOMERS_IN, -1)
    who = draw(clock)[0] * customers >> 32
    if who < singles:
        set_field(seating, dish, SINGLES, singles - 1)
        add_to_total(seating, context, TABLES_IN, -1)
        return True
    first, larger = field(seating, dish, FIRST), field(seating, dish, LARGER)
    singles, larger = _leave(seating, first, singles, larger, who - singles)
    set_field(seating, dish, SINGLES, singles)
    set_field(seating, dish, LARGER, larger)
    return False


@inlined
def _add(
    seating: Seating, dish: int, parameters: Parameters, level: int, lower: float, clock: int
) -> bool:
    """Seat one more customer, and tell whether that opened a table."""
    joining, opening = _weights(seating, dish, parameters, level, lower)
    singles, context = field(seating, dish, SINGLES), field(seating, dish, CONTEXT)
    set_field(seating, dish, CUSTOMERS, field(seating, dish, CUSTOMERS) + 1)
    add_to_total(seating, context, CUSTOMERS_IN, 1)
    point = draw(clock)[0] * SCALE * (joining + opening)
    if point >= joining:
        set_field(seating, dish, SINGLES, singles + 1)
        add_to_total(seating, context, TABLES_IN, 1)
        return True
    first, larger = field(seating, dish, FIRST), field(seating, dish, LARGER)
    discount = parameters.discounts[np.uint64(level)]
    singles, larger = _join(seating, first, singles, larger, discount, point)
    set_field(seating, dish, SINGLES, singles)
    set_field(seating, dish, LARGER, larger)
    return False


@inlined
def _look_down(
    own: Seating, unigrams: Seating, parameters: Parameters, level: int, path: I64, lower: Out[F64]
) -> float:
    """Set `lower[k]`, up to `level`, to the word's probability one level below k."""
    probability = parameters.base
    if level:
        probability = lower[1] = _probability(unigrams, path[0], parameters, 0, probability)
    for k in range(1, level):
        probability = lower[k + 1] = _probability(own, path[k], parameters, k, probability)
    return probability


@inlined
def _remove_below(own: Seating, unigrams: Seating, level: int, path: I64, clock: int) -> None:
    for k in range(level - 1, 0, -1):
        if not _remove(own, path[k], clock + k):
            return
    if level:
        _remove(unigrams, path[0], clock)


@inlined
def _add_below(
    own: Seating,
    unigrams: Seating,
    parameters: Parameters,
    level: int,
    path: I64,
    lower: F64,
    clock: int,
) -> None:
    for k in range(level - 1, 0, -1):
        if not _add(own, path[k], parameters, k, lower[k], clock + k):
            return
    if level:
        _add(unigrams, path[0], parameters, 0, parameters.base, clock)


@kernel
def sweep(
    own: Seating,
    unigrams: Seating,
    dish_starts: I64,
    parameters: Parameters,
    clock: int,
    path: Out[I64],
    lower: Out[F64],
) -> None:
    """Reseat the customers of every dish in `own`, highest level first.

    A dish of c customers gets c − 1 steps, as it has c − 1 choices to make. Each step takes a
    random customer off its table and seats it again, with all that follows at lower levels.
    A dish's steps do not change its own c, so they leave the posterior as it is.
    """
    for level in range(len(dish_starts) - 2, -1, -1):
        discount, strength = parameters.discounts[level], parameters.strengths[level]
        end = dish_starts[level + 1]
        for dish in range(dish_starts[level], end):
            coming = field(own, min(dish + _AHEAD, end - 1), SUFFIX)
            prefetch(own.dishes if level > 1 else unigrams.dishes, coming * FIELDS + LARGER)
            customers = field(own, dish, CUSTOMERS)
            if customers < 2:
                continue
            suffix = dish
            for k in range(level - 1, -1, -1):
                suffix = path[k] = field(own, suffix, SUFFIX)
            singles, larger = field(own, dish, SINGLES), field(own, dish, LARGER)
            first, context = field(own, dish, FIRST), field(own, dish, CONTEXT)
            elsewhere = total(own, context, TABLES_IN) - singles - larger
            probability = _look_down(own, unigrams, parameters, level, path, lower)
            for _ in range(customers - 1):
                leaving, seating = draw(clock)
                clock += 1
                who = leaving * customers >> 32
                if who < singles:
                    singles -= 1
                    _remove_below(own, unigrams, level, path, clock)
                    clock += level
                    probability = _look_down(own, unigrams, parameters, level, path, lower)
                else:
                    singles, larger = _leave(own, first, singles, larger, who - singles)
                joining = customers - 1 - discount * (singles + larger)
                opening = (strength + discount * (elsewhere + singles + larger)) * probability
                point = seating * SCALE * (joining + opening)
                if point < joining:
                    singles, larger = _join(own, first, singles, larger, discount, point)
                else:
                    singles += 1
                    _add_below(own, unigrams, parameters, level, path, lower, clock)
                    clock += level
                    probability = _look_down(own, unigrams, parameters, level, path, lower)
            set_field(own, dish, SINGLES, singles)
            set_field(own, dish, LARGER, larger)
            own.totals[2 * context + TABLES_IN] = elsewhere + singles + larger


@kernel
def change_unigrams(unigrams: Seating, changes: I32, parameters: Parameters, clock: int) -> None:
    """Give each dish `changes[dish]` more customers, or fewer."""
    for dish in range(len(changes)):
        for _ in range(abs(changes[dish])):
            if changes[dish] > 0:
                _add(unigrams, dish, parameters, 0, parameters.base, clock)
            else:
                _remove(unigrams, dish, clock)
            clock += 1


@kernel
def seat_by_power_law(seating: Seating, begin: int, end: int, power: float, clock: int) -> None:
    """Seat each dish's c customers afresh at about c ** `power` tables, and add to the totals."""
    for dish in range(begin, end):
        customers, first = field(seating, dish, CUSTOMERS), field(seating, dish, FIRST)
        singles, larger, rounding = 1, 0, uniform(clock)
        due = (1 + rounding) ** (1 / power) if power else np.inf
        for seated in range(1, customers):
            if seated + 1 >= due:
                singles += 1
                due = (singles + larger + rounding) ** (1 / power)
            else:
                point = uniform(clock + seated) * (seated - power * (singles + larger))
                singles, larger = _join(seating, first, singles, larger, power, point)
        clock += customers
        set_field(seating, dish, SINGLES, singles)
        set_field(seating, dish, LARGER, larger)
        context = field(seating, dish, CONTEXT)
        add_to_total(seating, context, CUSTOMERS_IN, customers)
        add_to_total(seating, context, TABLES_IN, singles + larger)
