"""The formats of graph files. `graph_file` finds out which one a file has."""
