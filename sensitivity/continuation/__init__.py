"""Following equilibria and their bifurcations as parameters vary."""
