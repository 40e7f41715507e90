"""Checking a batch against a baseline, or against past runs."""
