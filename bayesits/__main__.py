"""`python -m bayesits` is the command line."""

from bayesits.cli import main

if __name__ == "__main__":
    main()
