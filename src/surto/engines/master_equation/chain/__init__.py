"""Any finite chain, with all its states listed."""
