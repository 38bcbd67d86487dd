"""Checking a network's links against each other, before a run and after it."""
