"""Schemes that are faster than the engine for the models they apply to. They gain no features."""
