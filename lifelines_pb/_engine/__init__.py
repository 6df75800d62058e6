"""The Poisson-binomial factors of many event times at once. Arrays only."""
