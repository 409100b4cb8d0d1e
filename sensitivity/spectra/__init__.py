"""The modes of a linearised flow, map or delay equation, and how they move with one slope."""
