"""Choosing a preset for a new problem: features, portfolio, training table and model."""
