"""Shipped presets, training table and selector: data only."""
