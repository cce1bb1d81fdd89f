"""The xarray datasets that results hold: their variables, their statistics and their NetCDF files.

`names.py` builds a dataset and names what all share. docs/results.md describes the format.
"""
