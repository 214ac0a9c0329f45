"""S-BORM, by Byun, de Oliveira and Royset."""
