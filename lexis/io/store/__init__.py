"""Keep follow-up and fitted models in files that later releases open."""
