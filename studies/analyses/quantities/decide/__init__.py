"""[decide]: the best action for the base, for the worst function, and on average."""
