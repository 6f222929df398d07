"""`python -m velproj` is the `velproj` command."""

from velproj.cli import main

if __name__ == "__main__":
    main()
