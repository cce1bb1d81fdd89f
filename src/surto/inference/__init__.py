"""The parts of a fit: its data, its likelihoods, the search, and what follows from it."""
