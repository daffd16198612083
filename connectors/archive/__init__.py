"""What the sources that keep a history share.

An archive (SQL, InfluxDB, PI, OPC UA) gives the readings between two times. `pages` walks through a period with it,
`download` turns that into a history file, and `polling` into a live source.
"""
