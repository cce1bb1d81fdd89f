"""Turns datasets into tables of text, in the active language, and shows them in a terminal or as HTML."""
