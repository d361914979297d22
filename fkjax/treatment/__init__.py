"""Designing a treatment: the best parameters for an outcome, within limits."""
