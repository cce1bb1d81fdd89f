"""The page of `surto serve`. It reaches the rest of surto through the public names alone."""
