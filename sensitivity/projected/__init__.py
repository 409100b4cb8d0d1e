"""Where a model's equilibria meet the projections of its families."""
