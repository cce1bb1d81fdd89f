"""Another name for `ParticleSet`, which also takes a system with strata."""

from surto.engines.stochastic.particles import ParticleSet

StratifiedParticleSet = ParticleSet
