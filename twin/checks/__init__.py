"""What is held against a plant file before its results are believed. Replay, the service and `twin check` share it."""
