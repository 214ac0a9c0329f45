# Design for a pf or buffered target of any rarity, by constraining the tail of the limit state.
name: tail_sqp
