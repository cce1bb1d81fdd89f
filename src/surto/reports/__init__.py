"""The HTML report, and the output folder that holds it."""
