"""Every kind of input: each format detects, reads and writes its own."""
