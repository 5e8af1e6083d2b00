"""What the release of model format 2 (commit c5afc81) added to the one in the folder above.

Its C++ examples are the same as that one's. `models/` and `recorded/` were written by its own
program, once, and never change:

    cd tests/release
    python -m format_2.fits PROGRAM
    python -m format_2.trials PROGRAM
"""
