"""The speed and memory benchmarks behind `make bench`. Linux only."""
