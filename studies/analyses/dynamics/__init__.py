"""The analyses of equilibria, orbits, cycles and bifurcations."""
