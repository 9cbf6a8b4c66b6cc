"""TOML job files."""
