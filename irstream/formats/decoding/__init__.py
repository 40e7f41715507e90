"""Arrow and text columns as numbers, for every format that holds them."""
