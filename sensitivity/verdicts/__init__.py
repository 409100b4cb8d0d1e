"""What holds for every admissible function, and counterexamples."""
