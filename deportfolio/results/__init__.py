"""What a finished run tells its user: the fields of a result, its minima and its verdict."""
