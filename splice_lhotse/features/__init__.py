"""Features: the front ends that make them from audio, and how they relate to the energies of mel bands."""
