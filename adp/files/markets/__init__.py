"""Market files: TOML, tables and workbooks."""
