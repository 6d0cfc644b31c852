"""One reader for each kind of live source. `settings/sample_sources.py` lists them."""
