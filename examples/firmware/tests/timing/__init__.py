"""Checks that no branch or address in the compiled library depends on a secret."""
