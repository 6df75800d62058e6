"""Poisson-multinomial probabilities of tied times with several causes of failure."""
