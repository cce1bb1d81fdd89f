"""From rate expressions to machine code, and the arithmetic that compiled engines share."""
