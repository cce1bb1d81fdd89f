"""Draws matplotlib figures from datasets. Nothing here runs an engine."""
