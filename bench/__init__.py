"""Measures dsecdns beside Debian's DNS servers. See docs/benchmarks.md."""
