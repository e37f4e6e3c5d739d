"""The parts that methods are made of: line searches, trust regions, damping, secant updates."""
