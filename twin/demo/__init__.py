"""`twin demo`: a simulated plant behind a real OPC UA server, with the service and its page."""
