"""Compilation, parameter checks, parallel loops and the register of stored classes."""
