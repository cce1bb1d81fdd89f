"""The extended Kalman filter and smoother, for ODEs whose parameters drift. Start reading at `filter.py`.

The filter's *state* is the compartments, then a running sum for each observed kind of event, and then each
drift's x. Its uncertainty is a normal distribution of the logarithms of the first two, and of x itself. So a
count never turns negative, and exponential growth is linear. Every covariance here is on that scale.

    plan.py: What is observed, and the *knots*: the times at which the filter stops to do something.
    propagation.py: Takes the state and its covariance from one knot to the next.
    update.py: Conditions them on one count.
    kernel.py: Does both, for many series of counts.
    smoother.py: Conditions each knot's state on the later counts too.
"""
