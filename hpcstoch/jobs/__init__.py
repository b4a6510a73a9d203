"""Job files: from TOML to a validated job."""
