"""Models made of models: mixtures, classes, phrases and distance trigrams."""
