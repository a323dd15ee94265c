"""Tables: rows of cells, some of which are names. Delimited text is one way to store them."""
