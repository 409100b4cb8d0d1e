"""The mathematics that users write: its trees, its parser and its derivatives."""
