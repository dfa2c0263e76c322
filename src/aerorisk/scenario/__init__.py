"""Reading, validating and running a scenario, with the plugins that supply its parts."""
