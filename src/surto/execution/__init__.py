"""Runs an engine to completion: on threads or a Dask cluster, with checkpoints and progress."""
