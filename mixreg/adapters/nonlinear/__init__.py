"""The parts of `GNM`: its formula, its starting values and its adapter."""
