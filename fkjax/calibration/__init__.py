"""Noise models, optimisers, intervals and model comparison."""
