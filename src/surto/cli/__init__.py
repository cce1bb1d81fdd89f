"""The `surto` command. `commands` declares the flags; `jobs`, `run` and `scenarios` do the work."""
