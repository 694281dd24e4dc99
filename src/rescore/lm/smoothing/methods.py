"""Each method's rule for one order, from that order's counts of counts."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rescore.base.arrays import F64
from rescore.base.errors import log
from rescore.lm.settings import Settings
from rescore.lm.smoothing.rule import Rule


class Method(NamedTuple):
    discounts: Callable[[F64], tuple[float, ...]]
    """From n, where n[0] is the sum of the counts and n[k] the number that equal k."""
    fallback: tuple[float, ...]
    """For counts that give no valid discounts."""
    rule: Callable[[tuple[float, ...], Settings], Rule]


def _leaving_one_out(n: F64) -> tuple[float, ...]:
    return (n[1] / (n[1] + 2 * n[2]),)


def _chen_goodman(n: F64) -> tuple[float, ...]:
    (y,) = _leaving_one_out(n)
    return tuple(k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3))


def _share_of_singletons(n: F64) -> tuple[float, ...]:
    return (n[1] / n[0],)


def _kneser_ney(discounts: tuple[float, ...], settings: Settings) -> Rule:
    return Rule(discounts, strength=float(settings.strength or 0))


def _power_law(discounts: tuple[float, ...], settings: Settings) -> Rule:
    """Huang and Renals (2010): c^d tables, each of which gives up d."""
    (d,) = discounts
    rule = _kneser_ney(discounts, settings)
    return replace(rule, growth=d, table_growth=d, cap=settings.discounts or math.inf)


def _absolute(discounts: tuple[float, ...], settings: Settings) -> Rule:
    """Martin et al.: the order below has relative frequencies, or counts singletons."""
    return Rule(discounts, table_growth=1.0, singletons=settings.lower_order == "singleton")


def _linear(discounts: tuple[float, ...], settings: Settings) -> Rule:
    return replace(_absolute(discounts, settings), growth=1.0)


METHODS = {
    "ikn": Method(_leaving_one_out, (0.5,), _kneser_ney),
    "mkn": Method(_chen_goodman, (0.5, 1.0, 1.5), _kneser_ney),
    "pld": Method(_leaving_one_out, (0.5,), _power_law),
    "absolute": Method(_leaving_one_out, (0.5,), _absolute),
    "linear": Method(_share_of_singletons, (0.5,), _linear),
}


def counting_rule(settings: Settings) -> Rule:
    """The rule that gives the whole-number counts from which a method takes its discounts."""
    return _absolute((0.5,), settings) if settings.method in ("absolute", "linear") else Rule()


def rules_from_counts(tallies: list[F64], settings: Settings, *, warn: bool = True) -> list[Rule]:
    """A rule for each order, from its `counts_of_counts`."""
    method = METHODS[settings.method]
    rules, faults = [], []
    for order, n in enumerate(tallies, 1):
        with np.errstate(all="ignore"):
            discounts = tuple(map(float, method.discounts(n)))
        if not all(0 < discount < count for count, discount in enumerate(discounts, 1)):
            discounts = method.fallback
            if n[0]:
                faults.append(f"order {order} ({_cause(n, len(discounts) + 1)})")
        rules.append(method.rule(discounts, settings))
    if faults and warn:
        log.warning(
            "the counts give no valid discount at %s, so the fallback %s is used there. This is "
            "usual for a small, repetitive or character-level text.",
            ", ".join(faults),
            ", ".join(f"{discount:g}" for discount in method.fallback),
        )
    return rules


def _cause(n: F64, needed: int) -> str:
    for count in range(1, needed + 1):
        if not n[count]:
            return f"no n-gram has count {count}"
    return "the counts of counts do not fall steadily"
