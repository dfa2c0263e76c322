"""`python -m aerorisk` is the `risk` command."""

from .cli import risk

if __name__ == "__main__":
    risk(prog_name="risk")
