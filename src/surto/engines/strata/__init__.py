"""What the engines share for a population in groups and patches."""
