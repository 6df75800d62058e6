"""Benchmarks and simulation studies. Each runs as `python -m tests.programs.<name>`.

A program is a module, or a package's `__main__`, with `main(arguments=None)` and `QUICK`, the
arguments of a run of about a second. `test_programs.py` finds it and makes that run.
"""
