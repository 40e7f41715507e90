"""What good rows look like, and the judge of any row."""
