"""From a data sheet and an export to a working plant file: `twin init`, `twin check` and `twin calibrate`."""
