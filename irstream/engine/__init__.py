"""Statistics of one block, merged over all blocks, and the one place that runs them."""
