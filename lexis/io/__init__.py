"""Files: register extracts, follow-up and fitted models."""
