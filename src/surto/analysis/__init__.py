"""The public calls: each checks its options, drives an engine and builds a result."""
