"""The exact margins of one equilibrium's stability, which seed the search along orbits."""
