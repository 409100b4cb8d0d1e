"""Learning a function, with parameters and initial states, from observations over time."""
