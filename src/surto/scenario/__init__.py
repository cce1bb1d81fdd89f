"""A model with its numbers: the file's schema, its checks, and dotted keys."""
