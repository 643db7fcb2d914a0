"""Reversible wavelet pyramids, and the two coders of Boulgouris, Tzovaras and Strintzis."""
