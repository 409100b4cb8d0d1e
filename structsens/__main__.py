"""The command, also as `python -m structsens`."""

from studies.command.cli import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
