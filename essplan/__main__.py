"""`python -m essplan`."""

from essplan.cli import main

if __name__ == "__main__":
    main()
