"""SIR for millions: a sweep where the outbreak can end, and Fourier transforms where it cannot."""
