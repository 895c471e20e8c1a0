"""Markets whose volumes follow a cycle."""
