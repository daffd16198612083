"""A digital twin of heat-recovery equipment."""
