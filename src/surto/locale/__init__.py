"""Translation of everything that surto says."""
