"""Results as files and as words, for the commands and the flows alike."""
