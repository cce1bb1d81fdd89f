"""Agent-based simulation of people who move in a square."""
