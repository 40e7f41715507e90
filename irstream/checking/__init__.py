"""What is done with an estimate: checking a batch against a baseline, and cleaning it."""
