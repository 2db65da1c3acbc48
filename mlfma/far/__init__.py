"""The far interactions: aggregation, translation and disaggregation."""
