"""The one page that runs, sweeps and probes share: `blocks` are its parts, and `html` sets them."""
