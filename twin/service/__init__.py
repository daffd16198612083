"""The live service: sources in, aligned steps through the engine, results to the store and the sinks."""
