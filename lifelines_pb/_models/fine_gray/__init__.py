"""Fine and Gray's model of one cause's cumulative incidence, and Gray's test."""
