"""Tables and figures for conjunction assessments, screening and triage."""
