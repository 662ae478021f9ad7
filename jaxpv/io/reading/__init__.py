"""One way to read anyone's files.

1. `sources` opens a file. `text` and `workbook` give `rows`, in which `grid` and `heading` find the
   tables; `documents` (JSON) and `typed` (Parquet, DataFrames) need no search. Each is a `Sheet`.
2. `columns` reads its `labels`. `layouts` finds the points; `roles`, `clock` and `facts` the rest.
3. `curves` puts these together: `scaling` converts units, `keys` and `grouping` gather rows of
   points, and `signs` turns each curve. `cells`, `lists` and `dates` parse the text.

What cannot be told from the file is refused, with the option that tells. New names belong in
`vocabulary`.
"""
