"""Scores and a graph in, paths or occupancies out."""
