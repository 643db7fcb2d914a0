"""Nechaeva's general context trees: pruned, incomplete and n-ary."""
