#!/usr/bin/env python3
"""The `secmace` command, for use from a checkout."""

from secmace_site.cli import main

if __name__ == "__main__":
    main()
