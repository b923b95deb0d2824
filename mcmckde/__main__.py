"""`python -m mcmckde` is the `mcmckde` command."""

from mcmckde.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
