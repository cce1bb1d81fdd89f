"""Reads files in the forms in which people save them, and writes files safely.

- Tables: `file_rows` splits a CSV file, an archive or a spreadsheet into rows, and `table` finds the header.
  `numbers` and `dates` parse single cells, and `agency_terms` recognises common headings.
- Case counts: `case_series` turns a table into a `Series`, and `series_from_columns` does so for columns in
  memory. They use `column_detection`, `wide_tables`, `row_buffers`, `timeline`, `aggregation` and `counts`.
- The files of a scenario: `text`, `toml`, `matrices`, `edge_list` and the package `sbml`.
- Output: `safe_writing`, `checksum`, `netcdf_escaping` and `csv_escaping`.
"""
