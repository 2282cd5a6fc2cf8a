"""Tuning: racing settings on training problems, and judging the winner on held-out ones."""
