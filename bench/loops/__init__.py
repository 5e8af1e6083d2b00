"""Simulated plants, their yardsticks, and closed loops through a keedmd program's command line."""
