"""The cases and the drivers of `bench/run scaling`."""
