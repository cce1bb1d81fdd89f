"""Datasets, their summaries, and their files."""
