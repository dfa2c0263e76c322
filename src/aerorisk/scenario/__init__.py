"""Reading, validating and running a scenario, and the registry of the plugins that it uses."""
