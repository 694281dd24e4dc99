"""How long to sample, and what splitting the work costs (Teh 2006; Huang and Renals 2009)."""

from statistics import fmean

from lab import Lab
from results import Plot, Result, table_of

BURN_INS = (0, 10, 25, 50, 125)
SAMPLES = (1, 2, 5, 10, 20)
TEH = {"method": "hpylm", "burn_in": 125, "samples": 35, "dev": True}
"""175 sweeps of collection. The dev text is only scored, for the trace."""
PARTS = (4, 32)
SEEDS = (0, 1, 2)


def convergence(lab: Lab) -> Result:
    """The sampler's convergence, and the number of samples."""

    def perplexities(option: str, values: tuple[int, ...], **fixed: int) -> dict[str, list[float]]:
        recipes = [{"method": "hpylm", option: value, **fixed} for value in values]
        return {"hpylm": [lab.perplexity(recipe)["test"] for recipe in recipes]}

    long_run = lab.perplexity(TEH)
    trace = [entry for entry in long_run["training"]["trace"] if "dev_perplexity" in entry]
    sweeps, scores = ([entry[key] for entry in trace] for key in ("sweep", "dev_perplexity"))
    by_burn_in = perplexities("burn_in", BURN_INS)
    burn_in = Plot("sweeps of burn-in", "test perplexity", BURN_INS, by_burn_in)
    by_samples = perplexities("samples", SAMPLES)
    samples = Plot("samples averaged", "test perplexity", SAMPLES, by_samples)
    return Result(
        "Convergence and the number of samples",
        "`hpylm` trigrams. Unless varied, the burn-in is 50 sweeps, and 10 samples lie 5 sweeps "
        "apart. The chain starts from power-law table counts.",
        "Teh burns in for 125 sweeps and collects over 175. Here that gives a test perplexity of "
        f"{long_run['test']:.2f}.",
        [table_of(burn_in), table_of(samples)],
        [
            Plot("sweep", "dev perplexity of one sample", sweeps, {"hpylm": scores}),
            burn_in,
            samples,
        ],
    )


def sync(lab: Lab) -> Result:
    """IterSync against FinalSync."""

    def over_seeds(parts: int, way: str) -> list[float]:
        recipe = {"method": "hpylm", "parts": parts, "sync": way}
        return [lab.perplexity({**recipe, "seed": seed})["test"] for seed in SEEDS]

    found = {("serial", 1): over_seeds(1, "iter")}
    for name, way in (("IterSync", "iter"), ("FinalSync", "final")):
        found |= {(name, parts): over_seeds(parts, way) for parts in PARTS}
    serial = fmean(found["serial", 1])
    published = {"serial": "121.4", "IterSync": "121.8 (+0.3%)", "FinalSync": "126.6 (+4.3%)"}
    rows = [["sampler", "parts", "mean", "range", "against serial", "published"]]
    for (name, parts), values in found.items():
        mean, spread = fmean(values), f"{min(values):.2f} to {max(values):.2f}"
        rows.append([name, parts, mean, spread, f"{mean / serial - 1:+.2%}", published[name]])
    return Result(
        "IterSync against FinalSync",
        f"Test perplexity of `hpylm` trigrams, over {len(SEEDS)} seeds.",
        "the last column is Huang and Renals (2009), on 10.6M words.",
        [rows],
    )
