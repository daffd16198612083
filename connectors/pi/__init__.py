"""The PI System, through PI Web API."""
