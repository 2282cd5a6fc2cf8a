"""The constrained problems of CEC2017, with the organisers' data or with seeded data."""
