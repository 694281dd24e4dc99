"""The smoothing methods against each other (Teh 2006; Huang and Renals 2010; Martin et al.)."""

from itertools import product

from lab import Facts, Lab, Recipe
from results import Plot, Result, table_of, with_change

METHODS: dict[str, Recipe] = {
    "linear": {"method": "linear"},
    "absolute": {"method": "absolute"},
    "ikn": {"method": "ikn"},
    "mkn": {"method": "mkn"},
    "mkn, fitted": {"method": "mkn", "dev": True},
    "PLD3": {"method": "pld", "discounts": 3},
    "pld": {"method": "pld"},
    "gpld": {"method": "gpld", "dev": True},
    "hpylm": {"method": "hpylm"},
    "hpycv": {"method": "hpycv", "dev": True},
    "hdlm": {"method": "hdlm"},
}
FAR_BEHIND = ("linear", "absolute", "hdlm")
"""Left out of the close-up, whose scale they would take."""
STEPS = (64, 16, 4, 1)
STRENGTHS = (0, 1, 2, 4, 8, 16, 32)
DISCOUNTS = (1, 2, 3, 5, 10, 30, 100, None)

_AGAINST_MKN = (
    "`hpylm` is 3–9% below `mkn` on meetings (Huang and Renals), and about level with it on news "
    "(Teh)."
)
_CHANGE = "test perplexity against mkn (%)"


def orders(lab: Lab) -> Result:
    """All smoothing methods by order."""
    found = {
        name: [lab.perplexity({**recipe, "order": order}) for order in lab.orders]
        for name, recipe in lab.chosen(METHODS).items()
    }
    return _comparison("Smoothing by order", "", "order", list(map(str, lab.orders)), found)


def sizes(lab: Lab) -> Result:
    """All smoothing methods by the size of the training text."""
    found = {
        name: [lab.perplexity(recipe | ({"every": step} if step > 1 else {})) for step in STEPS]
        for name, recipe in lab.chosen(METHODS).items()
    }
    words = [f"{facts['training']['words']:,}" for facts in found["mkn"]]
    method = (
        "Trigrams on every 64th, 16th and 4th line and on all, with the whole text's vocabulary. "
    )
    return _comparison("Smoothing by corpus size", method, "training words", words, found)


def power_law(lab: Lab) -> Result:
    """The effect of θ and of the number of discounts."""
    tables, plots = [], []
    for label, ticks, recipes in (
        (
            "strength θ",
            [f"{strength:g}" for strength in STRENGTHS],
            {
                name: [{**METHODS[name], "strength": strength} for strength in STRENGTHS]
                for name in ("ikn", "mkn", "PLD3", "pld")
            },
        ),
        (
            "number of discounts",
            [str(count or "all") for count in DISCOUNTS],
            {"pld": [{"method": "pld", "discounts": count} for count in DISCOUNTS]},
        ),
    ):
        found = {name: list(map(lab.perplexity, row)) for name, row in recipes.items()}
        plots.append(Plot(label, _CHANGE, ticks, _column(found, "change")))
        both = {
            f"{name}, {part}": [facts[part] for facts in row]
            for (name, row), part in product(found.items(), ("dev", "test"))
        }
        tables.append(table_of(Plot(label, "perplexity", ticks, both)))
    return Result(
        "Strength and the number of discounts",
        "Trigram perplexity, with one θ for all orders. Choose by the dev rows. In the figure, 0 "
        "is `mkn` with θ = 0.",
        "on meetings, `pld` is significantly better than `ikn` and `mkn`, and similar to `hpylm` "
        "(Huang and Renals 2010). With one discount it is `ikn`.",
        tables,
        plots,
    )


def variants(lab: Lab) -> Result:
    """Martin's smoothing: the discount, the lower order, and interpolation or backing off."""
    rows = [["discounting", "lower order", "interpolated", "backing off"]]
    for method, lower in product(("linear", "absolute"), ("relative", "singleton")):
        recipe = {"method": method, "lower_order": lower}
        found = (lab.perplexity({**recipe, "backing_off": way})["test"] for way in (False, True))
        rows.append([method, lower, *found])
    return Result(
        "Martin's smoothing variants",
        "Test perplexity of trigrams.",
        "absolute discounting beats linear, and singletons beat relative frequencies, on both of "
        "Martin et al.'s corpora.",
        [rows],
    )


def _comparison(
    title: str, method: str, label: str, ticks: list[str], found: dict[str, list[Facts]]
) -> Result:
    changes = _column(found, "change")
    close = {name: row for name, row in changes.items() if name not in FAR_BEHIND}
    cells = {
        name: [with_change(it["test"], it["change"], it["interval"]) for it in row]
        for name, row in found.items()
    }
    return Result(
        title,
        f"{method}Test perplexity, and its change from `mkn` with a paired 95% interval. Only "
        "`mkn, fitted`, `gpld` and `hpycv` use the dev text.",
        _AGAINST_MKN,
        [[[label, *ticks], *([name, *row] for name, row in cells.items())]],
        [Plot(label, _CHANGE, ticks, changes), Plot(label, "the same, close up", ticks, close)],
    )


def _column(found: dict[str, list[Facts]], key: str) -> dict[str, list[float]]:
    return {name: [facts[key] for facts in row] for name, row in found.items()}
