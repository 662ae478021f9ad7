"""One way to read anyone's files.

A source (`text`, `workbook`, `documents`, `parquet`) finds tables and yields each as a `Sheet`.
`labels` and `roles` work out what its columns are, `cells` and `dates` parse them, and `layouts`
arranges them as curves. What cannot be told from the file is refused, with the option that tells.
"""
