"""Many runs: cases, executors, the run store, scores and statistics."""
