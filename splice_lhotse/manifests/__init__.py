"""Reading and writing Lhotse's cuts and their manifests."""
