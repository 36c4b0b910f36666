"""Speech recognition with hidden Markov models, as scikit-learn estimators."""
