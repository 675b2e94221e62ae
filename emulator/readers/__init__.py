"""Read users' files as they really save them: text, tables and graphs.

`spec/` calls these modules with a path and plain options. A file becomes a table in these steps:

  1. `opening` unpacks it and tells a workbook from text. `foreign` refuses other formats by name.
  2. `text` decodes the bytes, and `delimited` finds the separator and splits the lines.
     For an .xlsx file, `workbook` does both.
  3. The result is a `rows.Table`, whose cells are still text. `numbers` reads them as numbers.

From there `parameter_tables` takes a parameter's values and matches them to the players, or
`graphs/` takes a graph. Every graph ends in an `edges.EdgeList`, and `choices` applies the user's
choice of labels, network and relation on the way.

Where a file can be read in two ways, a reader raises `reading.AmbiguityError`, which names the
scenario key that settles the question. What a reader assumes or leaves out becomes a note for the
user, and `reading.Reading` records how the file was read. Every refusal is a `NetworkError`.
"""
