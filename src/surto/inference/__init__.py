"""Estimates a scenario's values from data, with their intervals and a forecast. Start reading at `fit.py`.

What is fitted:
    setup.py: Checks the [fit] table, and chooses the likelihood.
    parameters.py, priors.py: The free parameters and their priors. Every method works on "points" of the
        unit cube, whose axes are the free parameters and whose faces are their bounds.
    data.py, reader_keys.py, alignment.py, observations.py: Read the counts, and place them in time.
    reporting_delay.py: How complete the latest counts of a line list are.

The likelihood joins a process, which gives true counts, to an observation model, which gives reported ones:
    observation_model.py: Under-reporting, and negative-binomial, Poisson or normal noise. The default,
        the negative-binomial likelihood, has its formulas in `engines/negative_binomial.py`.
    likelihood.py: The interface of all likelihoods. `log_likelihood.py` is its public form.
    ode_likelihood.py: The process is the deterministic (ODE) solution.
    kalman_likelihood.py: The process is the ODEs, with parameters that drift.
    particle_filter.py: The process is stochastic. Only `particles.py` touches the stochastic engines.
    exact_likelihood.py: The process is a Markov chain small enough for the master equation.

What is done with it:
    estimation.py: Maximum likelihood, by `levenberg_marquardt.py`. `surrogate.py` smooths a particle
        filter for it, and `distributed.py` takes it to a cluster or a checkpoint.
    profiles.py: Profile-likelihood intervals.
    mcmc.py, importance_sampling.py: Draws of the parameters, which `forecast.py` and `rt.py` turn into bands.
    diagnostics.py, variables.py: The warnings and notes of the result, and the variables of its dataset.
"""
