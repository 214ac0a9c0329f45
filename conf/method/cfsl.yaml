# First-order reliability by conjugate finite steps; a baseline.
name: cfsl
