#!/bin/sh
# Numba reads compiled kernels only from a folder that it can also write to, which the image's own is not.
if ! { mkdir -p "$NUMBA_CACHE_DIR" && cp -R /opt/heat-twin/kernels/. "$NUMBA_CACHE_DIR"; }; then
    echo "warning: cannot write to $NUMBA_CACHE_DIR, so every start compiles for minutes; mount a writable /tmp" >&2
fi
exec twin "$@"
