# Design for a beta target, with a design-point search at every trial design.
name: nested_form
