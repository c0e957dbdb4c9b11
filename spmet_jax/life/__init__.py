"""Years of a daily routine, and how long cells last under each way of charging."""
