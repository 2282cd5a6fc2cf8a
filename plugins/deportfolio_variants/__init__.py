"""The built-in variants."""
