"""The analyses of what admissible functions agree on."""
