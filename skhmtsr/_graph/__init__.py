"""Topologies, lexicons, grammars and n-grams, compiled to flat arrays."""
