"""Moving particles."""

from .moving_particles import ParticleRun, particle_run
