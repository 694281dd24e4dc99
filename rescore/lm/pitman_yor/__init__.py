"""Hierarchical Pitman-Yor models (Teh 2006), sampled in parts (Huang and Renals 2009).

A context is a *restaurant* and an n-gram a *dish* in it. A dish's occurrences are *customers*,
who sit at *tables*, and each table is a customer of the dish's suffix. An n-gram that occurs
once is one customer at one table for ever, so only *repeated* n-grams are sampled.

A sweep makes one Gibbs step for each token, at the highest order at which its n-gram is repeated.
A step takes a random customer of the dish off its table, seats it again, and passes any change
down. The first seating puts c customers at c^0.65 tables (c^0.5 for `hdlm`), and unigrams at fewer.
d and θ are drawn by slice sampling when the parts merge. Under `--sync final` the parts keep those
that suit the first seating.

The samples share one trie. A top-order n-gram stores only its mean, a lower one a probability for
each sample if it is repeated, and contexts that hold only singletons share their weights. So ten
samples take about half as much room again as one.
"""
