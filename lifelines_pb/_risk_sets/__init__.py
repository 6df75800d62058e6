"""Who is at risk when, and sums between rows and event times. Arrays only."""
