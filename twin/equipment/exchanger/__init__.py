"""Two streams on either side of a wall: liquids, gases or condensing steam."""
