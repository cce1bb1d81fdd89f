"""The law of the Markov chain, without sampling."""
