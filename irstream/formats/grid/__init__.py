"""Arrays of any number of dimensions as a table, for every format that holds them."""
