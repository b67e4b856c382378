"""The runs of words that texts share: fingerprints name the pairs, and the texts settle them."""
