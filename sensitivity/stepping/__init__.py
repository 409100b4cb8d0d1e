"""The compiled steps that carry a flow, a map or a delay equation through time."""
