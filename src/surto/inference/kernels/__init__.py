"""The compiled inner loops of a fit. They do not depend on the model, so each is compiled only once.

`count_likelihoods.py` has the log-likelihood of counts and its derivatives, using the formulas in
`engines/negative_binomial.py`. `levenberg_marquardt.py` has the optimiser's step.
"""
