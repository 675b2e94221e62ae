"""Read a graph file, in whichever format it is.

`graph_file.read_graph` is the way in. It tells the format from the content, and hands an empty
`EdgeList` to one reader, which fills it and returns the format's name for the user.

A format that has a mark of its own goes straight to its reader:

  markup      GraphML and GEXF
  dot         Graphviz DOT
  formats     GML, node-link JSON and Matrix Market, which libraries parse
  pajek       Pajek
  ucinet      UCINET DL
  attributes  finds the weight and the relation where edges have attributes, for the first three

Lines such as `a -> b` go to `arrows`, and lines such as `a: b, c` to `adjacency_lists`. Any other
text, and every workbook, is split into a table. `edge_lists` then tries its shapes in turn:

  matrices         an adjacency matrix
  adjacency_lists  a sender and all its receivers in each row, or SIF
  edge_lists       an edge in each row; `headers` finds the header, and `columns` the two ends
"""
