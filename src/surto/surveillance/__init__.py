"""Estimates Rt, nowcasts, forecasts and scores forecasts, for every place in a case file.

The public calls are in `rt.py`, `nowcast.py`, `forecast.py`, `backtest.py` and `score.py`.

The data:
    source.py: Opens a file, a frame or a result, and gives the `Snapshot` that was known on any date.
    revisions.py: How much the latest counts will still change, from the earlier versions.
    screening.py: Weekday patterns, and counts that are out of line.
    variables.py, settings.py: The datasets of the results, and the options that calls share.
    populations.py: The size of each place.

Rt and nowcasts:
    generation_time.py: Its distribution, and the link between growth and Rt.
    trend.py, trend_kernels.py: The smooth trend of one place's counts.
    rt_methods.py: The estimators of Rt.

Forecasts:
    member.py: One scenario, fitted to all the places by the Kalman filter.
    flat_line.py: The member that has no model.
    periods.py: The periods, on a scenario's time.
    ensemble.py: Runs the members, which `past_errors.py` combines.
    calibration.py: The width of the bands, from the past errors.
    scoring.py: The weighted interval score, and the flat baseline.
"""
