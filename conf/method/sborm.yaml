# Design for a buffered target on samples, as published by Byun, de Oliveira and Royset.
name: sborm
