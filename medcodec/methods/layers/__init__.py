"""Podlasov and Fränti's coders of bit planes, which they call layers."""
