"""The explorer: the Dash page of `surto serve`, on which sliders change a scenario.

`server.py` starts it, `page.py` lays it out, and `callbacks.py` reacts to the user. A callback asks its
browser session (`sessions.py`) for a job, which a worker process (`workers.py`) does by running one of
`tasks.py`. The main task yields a `View` (`view.py`), which `charts.py` and `answers.py` then present.

The page reaches the rest of surto only through the public names and `surto.locale`.
"""
